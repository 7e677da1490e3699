//! Loom's stand-in for `memory.rs`: it reports racing copies, and a lost wake-up as a deadlock.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use loom::cell::UnsafeCell;
pub use loom::sync::atomic::{AtomicU32, fence};

use super::{LINE, Span};

/// Words exist at the first four positions of each line, which is all that any layout uses.
#[derive(Clone)]
pub struct Region(Arc<Cells>);

struct Cells {
    words: HashMap<usize, AtomicU32>,
    bytes: Mutex<Vec<u8>>,
    /// A cell for each byte that was touched, so that loom sees who touches it.
    access: Mutex<HashMap<usize, UnsafeCell<()>>>,
}

impl Region {
    pub fn zeroed(size: usize) -> Self {
        futex::reset();
        Self(Arc::new(Cells {
            words: (0..size).step_by(4).filter(|at| at % LINE < 16).map(|at| (at, AtomicU32::new(0))).collect(),
            bytes: Mutex::new(vec![0; size]),
            access: Mutex::default(),
        }))
    }

    pub fn size(&self) -> usize {
        self.0.bytes.lock().unwrap().len()
    }

    pub fn word(&self, offset: usize) -> &AtomicU32 {
        &self.0.words[&offset]
    }

    pub fn write(&self, offset: usize, source: Span) {
        let range = offset..offset + source.len();
        range.clone().for_each(|at| self.0.access.lock().unwrap().entry(at).or_default().with_mut(|_| ()));
        self.0.bytes.lock().unwrap()[range].copy_from_slice(&source.to_vec());
    }

    pub fn read(&self, offset: usize, target: Span) {
        let range = offset..offset + target.len();
        range.clone().for_each(|at| self.0.access.lock().unwrap().entry(at).or_default().with(|_| ()));
        target.fill(&self.0.bytes.lock().unwrap()[range]);
    }
}

pub mod futex {
    use std::sync::atomic::Ordering::Relaxed;
    use std::time::Duration;

    use loom::sync::{Condvar, Mutex};

    loom::lazy_static! {
        static ref KERNEL: (Mutex<()>, Condvar) = (Mutex::new(()), Condvar::new());
    }

    /// Creates the lock before any thread starts, so that creating it orders nothing.
    pub fn reset() {
        drop(KERNEL.0.lock());
    }

    /// Never times out: a slice that ends would hide a lost wake-up.
    pub fn wait(word: &super::AtomicU32, expected: u32, _limit: Duration) {
        let guard = KERNEL.0.lock().unwrap();
        if word.load(Relaxed) == expected {
            drop(KERNEL.1.wait(guard));
        }
    }

    pub fn wake(_word: &super::AtomicU32) {
        let _guard = KERNEL.0.lock().unwrap();
        KERNEL.1.notify_all();
    }
}

//! A mutex in shared memory that outlives the thread that holds it, and a value that it guards.
//!
//! The value has two slots. A writer fills the idle one and then raises the version, so a writer
//! that fails or dies half way changes nothing, and a reader needs no lock.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::shm::{AtomicU32, Corrupt, LINE, Region, Signal, Span, Spinner, Wait, fence};

/// `FREE`, `ABANDONED`, or the token of the thread that holds the lock.
const HOLDER: usize = 0;
const UNLOCKED: usize = 4;
/// JS may wait on this word with `Atomics.waitAsync`. Rust never sleeps on it.
pub const VERSION: usize = LINE;
const CHANGED: usize = LINE + 4;
const LENGTHS: usize = LINE + 8;
pub const HEADER: usize = 2 * LINE;

const FREE: u32 = 0;
const ABANDONED: u32 = u32::MAX;

#[derive(Debug, PartialEq, Eq)]
pub enum Locked {
    Yes,
    /// Yes, and the last holder died without unlocking.
    Abandoned,
    No,
    /// This thread holds it already.
    Twice,
}

/// One thread's access. Dropping it while it holds the lock abandons the lock.
pub struct Lock {
    region: Region,
    thread: u32,
    is_held: bool,
    spinner: Spinner,
}

impl Lock {
    /// `thread` is any token but 0 and `u32::MAX`. What follows the header is the two slots.
    pub fn open(region: Region, thread: u32) -> Result<Self, Corrupt> {
        (region.size() >= HEADER)
            .then(|| Self { region, thread, is_held: false, spinner: Spinner::default() })
            .ok_or(Corrupt)
    }

    pub fn lock(&mut self, wait: Wait) -> Locked {
        let holder = self.region.word(HOLDER);
        if holder.load(Relaxed) == self.thread {
            return Locked::Twice;
        }
        let is_free = |value| value == FREE || value == ABANDONED;
        Signal(self.region.word(UNLOCKED)).wait(wait, &mut self.spinner, || is_free(holder.load(Relaxed)));
        let before = holder.fetch_update(Acquire, Relaxed, |value| is_free(value).then_some(self.thread));
        self.is_held = before.is_ok();
        match before {
            Ok(FREE) => Locked::Yes,
            Ok(_) => Locked::Abandoned,
            Err(_) => Locked::No,
        }
    }

    /// False if the lock was not taken through this object.
    pub fn unlock(&mut self, is_abandoned: bool) -> bool {
        let was_held = std::mem::take(&mut self.is_held);
        if was_held {
            self.region.word(HOLDER).store(if is_abandoned { ABANDONED } else { FREE }, Release);
            Signal(self.region.word(UNLOCKED)).notify();
        }
        was_held
    }

    /// The length word and the offset of the slot that holds a version.
    fn slot(&self, version: u32) -> (&AtomicU32, usize) {
        let index = version as usize % 2;
        (self.region.word(LENGTHS + 4 * index), HEADER + index * self.capacity())
    }

    fn capacity(&self) -> usize {
        (self.region.size() - HEADER) / 2
    }

    /// Replaces the value, under the lock. Gives the new version, or `None` if the bytes do not fit.
    pub fn store(&self, bytes: Span) -> Option<u32> {
        if bytes.len() > self.capacity() {
            return None;
        }
        let version = self.region.word(VERSION).load(Relaxed).wrapping_add(1);
        let (length, offset) = self.slot(version);
        // Pairs with the fence in `load`: a reader that sees these bytes also sees that its version is old.
        fence(Release);
        self.region.write(offset, bytes);
        length.store(bytes.len() as u32, Relaxed);
        self.region.word(VERSION).store(version, Release);
        Signal(self.region.word(CHANGED)).notify();
        Some(version)
    }

    /// Copies the value if it fits, and gives its version and length. `None` if a writer interfered.
    pub fn load(&self, target: Span) -> Result<Option<(u32, usize)>, Corrupt> {
        let version = self.region.word(VERSION).load(Acquire);
        let (length, offset) = self.slot(version);
        let length = length.load(Relaxed) as usize;
        if length > self.capacity() {
            return Err(Corrupt);
        }
        if length <= target.len() {
            self.region.read(offset, target.part(0, length));
        }
        fence(Acquire);
        Ok((self.region.word(VERSION).load(Relaxed) == version).then_some((version, length)))
    }

    pub fn wait_for_change(&mut self, seen: u32, wait: Wait) -> bool {
        let version = self.region.word(VERSION);
        Signal(self.region.word(CHANGED)).wait(wait, &mut self.spinner, || version.load(Relaxed) != seen)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.unlock(true);
    }
}

#[cfg(all(test, feature = "model"))]
mod models {
    use super::*;

    #[test]
    fn a_holder_that_dies_wakes_the_next_and_hands_over_its_writes() {
        loom::model(|| {
            let region = Region::zeroed(HEADER + 2);
            let [mut dying, mut next] = [1, 2].map(|thread| Lock::open(region.clone(), thread).unwrap());
            assert_eq!(dying.lock(Wait::Poll), Locked::Yes);
            let death = loom::thread::spawn(move || dying.store([7].as_mut_slice().into()));
            let locked = loop {
                match next.lock(Wait::Sleep(crate::shm::SLICE)) {
                    Locked::No => loom::thread::yield_now(),
                    locked => break locked,
                }
            };
            assert_eq!((locked, next.store([8].as_mut_slice().into())), (Locked::Abandoned, Some(2)));
            death.join().unwrap();
        });
    }
}

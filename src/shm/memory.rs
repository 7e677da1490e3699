//! Real shared memory and the operating system's futex.
//!
//! The kernel keys a futex by address, so two loaded copies of this addon wake each other. A
//! waiter table in user space, such as `parking_lot_core`'s, would belong to one copy.
#![allow(unsafe_code)]

pub use std::sync::atomic::{AtomicU32, fence};

use super::Span;

/// A block of shared memory, read as 32-bit atomic words or copied as bytes.
#[derive(Clone)]
pub struct Region(Span<'static>);

// SAFETY: a region is only reached through atomics and raw copies, never through a plain reference.
unsafe impl Send for Region {}

impl Region {
    /// `None` unless the span is aligned for 32-bit words.
    pub fn new(span: Span<'static>) -> Option<Self> {
        span.as_ptr().cast::<u32>().is_aligned().then_some(Self(span))
    }

    #[cfg(test)]
    pub fn zeroed(size: usize) -> Self {
        let words = vec![0u32; size.div_ceil(4)].leak();
        // SAFETY: the words are leaked, so they stay valid, and they cover `size` bytes.
        Self(unsafe { Span::from_raw(words.as_mut_ptr().cast(), size) })
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// The word at a byte offset. Panics if it is misaligned or outside.
    pub fn word(&self, offset: usize) -> &AtomicU32 {
        assert!(offset.is_multiple_of(4));
        // SAFETY: `part` checks the bounds, and both the region and the offset are aligned.
        unsafe { AtomicU32::from_ptr(self.0.part(offset, 4).as_ptr().cast()) }
    }

    pub fn write(&self, offset: usize, source: Span) {
        self.0.part(offset, source.len()).copy_from(source);
    }

    pub fn read(&self, offset: usize, target: Span) {
        target.copy_from(self.0.part(offset, target.len()));
    }
}

/// `wait` sleeps while the word holds `expected`, and may return early. `wake` wakes all sleepers.
#[cfg(target_os = "linux")]
pub mod futex {
    use libc::{FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAKE, SYS_futex, syscall, timespec};

    pub fn wait(word: &super::AtomicU32, expected: u32, limit: std::time::Duration) {
        let limit = timespec { tv_sec: limit.as_secs() as _, tv_nsec: limit.subsec_nanos().into() };
        // SAFETY: the kernel only reads the word and the timespec, and both outlive the call.
        unsafe { syscall(SYS_futex, word.as_ptr(), FUTEX_WAIT | FUTEX_PRIVATE_FLAG, expected, &raw const limit) };
    }

    pub fn wake(word: &super::AtomicU32) {
        // SAFETY: the address is only used as a key.
        unsafe { syscall(SYS_futex, word.as_ptr(), FUTEX_WAKE | FUTEX_PRIVATE_FLAG, i32::MAX) };
    }
}

#[cfg(target_os = "macos")]
pub mod futex {
    const COMPARE_AND_WAIT: u32 = 1;
    const WAKE_ALL: u32 = 0x100;

    unsafe extern "C" {
        fn __ulock_wait(operation: u32, address: *mut u32, value: u64, microseconds: u32) -> i32;
        fn __ulock_wake(operation: u32, address: *mut u32, value: u64) -> i32;
    }

    pub fn wait(word: &super::AtomicU32, expected: u32, limit: std::time::Duration) {
        // A limit of 0 would mean for ever.
        let microseconds = (limit.as_micros() as u32).max(1);
        // SAFETY: the kernel only reads the word, which outlives the call.
        unsafe { __ulock_wait(COMPARE_AND_WAIT, word.as_ptr(), expected.into(), microseconds) };
    }

    pub fn wake(word: &super::AtomicU32) {
        // SAFETY: the address is only used as a key.
        unsafe { __ulock_wake(COMPARE_AND_WAIT | WAKE_ALL, word.as_ptr(), 0) };
    }
}

#[cfg(windows)]
pub mod futex {
    use windows_sys::Win32::System::Threading::{WaitOnAddress, WakeByAddressAll};

    pub fn wait(word: &super::AtomicU32, expected: u32, limit: std::time::Duration) {
        // SAFETY: both words are only read, and both outlive the call.
        unsafe {
            WaitOnAddress(
                word.as_ptr().cast(),
                (&raw const expected).cast(),
                4,
                limit.as_micros().div_ceil(1000) as u32,
            )
        };
    }

    pub fn wake(word: &super::AtomicU32) {
        // SAFETY: the address is only used as a key.
        unsafe { WakeByAddressAll(word.as_ptr().cast()) };
    }
}

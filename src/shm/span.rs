//! Bytes that another thread may write, and that therefore never become a Rust slice.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::{self, NonNull};

/// A bounds-checked run of bytes that can only be copied to and from.
#[derive(Clone, Copy)]
pub struct Span<'a> {
    start: NonNull<u8>,
    len: usize,
    borrow: PhantomData<&'a mut [u8]>,
}

impl Span<'_> {
    /// # Safety
    /// `start` must be valid for reads and writes of `len` bytes for as long as the span is used.
    /// It may be null if `len` is 0.
    pub unsafe fn from_raw(start: *mut u8, len: usize) -> Self {
        Self { start: NonNull::new(start).unwrap_or(NonNull::dangling()), len, borrow: PhantomData }
    }

    pub fn len(self) -> usize {
        self.len
    }

    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    pub fn as_ptr(self) -> *mut u8 {
        self.start.as_ptr()
    }

    /// The `len` bytes from `offset` on. Panics if they are not all inside.
    pub fn part(self, offset: usize, len: usize) -> Self {
        assert!(offset <= self.len && len <= self.len - offset, "out of bounds");
        // SAFETY: the offset was just checked to be inside the span or at its end.
        Self { start: unsafe { self.start.add(offset) }, len, borrow: PhantomData }
    }

    /// Overwrites this span with `source`. Panics unless the lengths are equal.
    pub fn copy_from(self, source: Span) {
        assert_eq!(self.len, source.len);
        // SAFETY: both spans are valid for `len` bytes, and `copy` allows them to overlap.
        unsafe { ptr::copy(source.as_ptr(), self.as_ptr(), self.len) }
    }

    /// Copies `source` to the start of this span. Panics if it does not fit.
    pub fn fill(self, source: &[u8]) {
        assert!(source.len() <= self.len, "out of bounds");
        // SAFETY: the slice is readable, and the span was just checked to hold as many bytes.
        unsafe { ptr::copy(source.as_ptr(), self.as_ptr(), source.len()) }
    }

    pub fn append_to(self, target: &mut Vec<u8>) {
        target.reserve(self.len);
        let spare = target.spare_capacity_mut().as_mut_ptr().cast();
        // SAFETY: the span is readable, and room for as many bytes was just reserved.
        unsafe { ptr::copy_nonoverlapping(self.as_ptr(), spare, self.len) };
        // SAFETY: the copy initialised those bytes.
        unsafe { target.set_len(target.len() + self.len) }
    }

    pub fn try_to_vec(self) -> Result<Vec<u8>, std::collections::TryReserveError> {
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(self.len())?;
        self.append_to(&mut bytes);
        Ok(bytes)
    }

    #[cfg(test)]
    pub fn to_vec(self) -> Vec<u8> {
        self.try_to_vec().unwrap()
    }
}

impl<'a> From<&'a mut [u8]> for Span<'a> {
    fn from(bytes: &'a mut [u8]) -> Self {
        // SAFETY: the slice is borrowed mutably for the span's lifetime.
        unsafe { Self::from_raw(bytes.as_mut_ptr(), bytes.len()) }
    }
}

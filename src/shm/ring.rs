//! A byte ring with one producer and one consumer.
//!
//! Positions run from 0 to twice the capacity, which tells a full ring from an empty one at any
//! capacity. Each side keeps its own position privately and only ever stores it, so the one value it
//! takes from shared memory is the peer's position, and that is checked.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::{Corrupt, Region, Span};

/// Where a ring's parts lie in its region.
#[derive(Clone)]
pub struct Ring {
    pub region: Region,
    /// Offset of the word with the consumer's position.
    pub head: usize,
    /// Offset of the word with the producer's position.
    pub tail: usize,
    /// Offset of the first byte.
    pub data: usize,
    /// From 1 to 2^30.
    pub capacity: usize,
}

impl Ring {
    fn advance(&self, position: usize, count: usize) -> usize {
        debug_assert!(position < 2 * self.capacity && count <= self.capacity);
        let next = position + count;
        if next < 2 * self.capacity { next } else { next - 2 * self.capacity }
    }

    fn filled(&self, head: usize, tail: usize) -> Result<usize, Corrupt> {
        if head.max(tail) >= 2 * self.capacity {
            return Err(Corrupt);
        }
        let filled = if head <= tail { tail - head } else { tail + 2 * self.capacity - head };
        if filled <= self.capacity { Ok(filled) } else { Err(Corrupt) }
    }

    /// Calls `copy` with a region offset for each piece of `span`: two if it wraps around.
    fn for_pieces(&self, position: usize, span: Span, copy: impl Fn(&Region, usize, Span)) {
        let index = if position < self.capacity { position } else { position - self.capacity };
        let first = span.len().min(self.capacity - index);
        copy(&self.region, self.data + index, span.part(0, first));
        if first < span.len() {
            copy(&self.region, self.data, span.part(first, span.len() - first));
        }
    }

    fn load(&self, word: usize) -> usize {
        self.region.word(word).load(Acquire) as usize
    }
}

pub struct Producer {
    ring: Ring,
    /// Ahead of the shared word between `write` and `publish`.
    tail: usize,
    /// May be stale, which only understates the room.
    head: usize,
}

impl Producer {
    pub fn new(ring: Ring) -> Self {
        Self { ring, tail: 0, head: 0 }
    }

    /// The free bytes right now.
    pub fn room(&self) -> Result<usize, Corrupt> {
        Ok(self.ring.capacity - self.ring.filled(self.ring.load(self.ring.head), self.tail)?)
    }

    /// Whether `count` bytes fit. Touches the consumer's cache line only when it must.
    pub fn fits(&mut self, count: usize) -> Result<bool, Corrupt> {
        if self.ring.filled(self.head, self.tail).is_ok_and(|filled| filled + count <= self.ring.capacity) {
            return Ok(true);
        }
        self.head = self.ring.load(self.ring.head);
        Ok(self.ring.filled(self.head, self.tail)? + count <= self.ring.capacity)
    }

    /// Copies in bytes that are known to fit. The consumer sees them after `publish`.
    pub fn write(&mut self, source: Span) {
        self.ring.for_pieces(self.tail, source, Region::write);
        self.tail = self.ring.advance(self.tail, source.len());
    }

    pub fn publish(&self) {
        self.ring.region.word(self.ring.tail).store(self.tail as u32, Release);
    }
}

pub struct Consumer {
    ring: Ring,
    /// Ahead of the shared word between `skip` and `release`.
    head: usize,
}

impl Consumer {
    pub fn new(ring: Ring) -> Self {
        Self { ring, head: 0 }
    }

    /// The unread bytes right now.
    pub fn available(&self) -> Result<usize, Corrupt> {
        self.ring.filled(self.head, self.ring.load(self.ring.tail))
    }

    /// Copies out bytes that are known to be available, and leaves them in the ring.
    pub fn peek(&self, target: Span) {
        self.ring.for_pieces(self.head, target, Region::read);
    }

    pub fn skip(&mut self, count: usize) {
        self.head = self.ring.advance(self.head, count);
    }

    /// Hands the skipped bytes back to the producer.
    pub fn release(&self) {
        self.ring.region.word(self.ring.head).store(self.head as u32, Release);
    }
}

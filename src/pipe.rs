//! A byte pipe between two threads, with the semantics of a POSIX pipe.
//!
//! An end that has not been opened yet counts as open, so the two may start in any order.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::shm::{Consumer, Corrupt, LINE, Producer, Region, Ring, Signal, Span, Spinner, Wait};

const TAIL: usize = 0;
const HEAD: usize = LINE;
const READABLE: usize = 2 * LINE;
const WRITABLE: usize = 2 * LINE + 4;
// Each holds 0 before its end is opened, then the owning thread's token, then `CLOSED`.
const READER: usize = 2 * LINE + 8;
const WRITER: usize = 2 * LINE + 12;
pub const HEADER: usize = 3 * LINE;

const CLOSED: u32 = u32::MAX;

#[derive(Debug, PartialEq, Eq)]
pub enum Progress {
    Moved(usize),
    WouldBlock,
    /// End of file for the reader, a broken pipe for the writer.
    Closed,
}

enum Role {
    Reader(Consumer),
    Writer(Producer),
}

/// The reading or the writing end. Dropping it closes it.
pub struct End {
    region: Region,
    role: Role,
    spinner: Spinner,
}

impl Role {
    /// The words of this end and of the other, and the signals that each sleeps on.
    fn words(&self) -> ([usize; 2], [usize; 2]) {
        match self {
            Self::Reader(_) => ([READER, WRITER], [READABLE, WRITABLE]),
            Self::Writer(_) => ([WRITER, READER], [WRITABLE, READABLE]),
        }
    }

    fn available(&self) -> Result<usize, Corrupt> {
        match self {
            Self::Reader(consumer) => consumer.available(),
            Self::Writer(producer) => producer.room(),
        }
    }
}

impl End {
    /// `None` if this end has been opened before. `thread` is any token but 0 and `u32::MAX`.
    pub fn open(region: Region, is_writer: bool, thread: u32) -> Result<Option<Self>, Corrupt> {
        let capacity = region.size().saturating_sub(HEADER);
        if !(1..=1 << 30).contains(&capacity) {
            return Err(Corrupt);
        }
        let ring = Ring { region: region.clone(), head: HEAD, tail: TAIL, data: HEADER, capacity };
        let role = if is_writer { Role::Writer(Producer::new(ring)) } else { Role::Reader(Consumer::new(ring)) };
        let ([own, _], _) = role.words();
        let is_first = region.word(own).compare_exchange(0, thread, Relaxed, Relaxed).is_ok();
        Ok(is_first.then(|| Self { region, role, spinner: Spinner::default() }))
    }

    /// The token of the thread that has the other end open, if any has.
    pub fn peer(&self) -> u32 {
        let ([_, other], _) = self.role.words();
        self.region.word(other).load(Acquire)
    }

    /// Unread bytes for the reader, free bytes for the writer.
    pub fn available(&self) -> Result<usize, Corrupt> {
        self.role.available()
    }

    /// Waits until `count` bytes are available or the other end is closed.
    pub fn poll(&mut self, count: usize, wait: Wait) -> bool {
        let Self { region, role, spinner } = self;
        let ([_, other], [own_signal, _]) = role.words();
        let is_short = || role.available().is_ok_and(|available| available < count);
        Signal(region.word(own_signal))
            .wait(wait, spinner, || !is_short() || region.word(other).load(Acquire) == CLOSED)
    }

    /// Reads into or writes from `bytes`: as many as possible, but none unless `least` can move.
    pub fn transfer(&mut self, bytes: Span, least: usize, wait: Wait) -> Result<Progress, Corrupt> {
        if !self.poll(least, wait) {
            return Ok(Progress::WouldBlock);
        }
        // Loaded before the count, or the last bytes could be written between the two and be lost.
        let is_closed = self.peer() == CLOSED;
        let count = self.available()?.min(bytes.len());
        match &mut self.role {
            Role::Writer(_) if is_closed => return Ok(Progress::Closed),
            _ if count < least => return Ok(if is_closed { Progress::Closed } else { Progress::WouldBlock }),
            Role::Writer(producer) => {
                producer.write(bytes.part(0, count));
                producer.publish();
            }
            Role::Reader(consumer) => {
                consumer.peek(bytes.part(0, count));
                consumer.skip(count);
                consumer.release();
            }
        }
        self.wake_peer();
        Ok(Progress::Moved(count))
    }

    fn wake_peer(&self) {
        let (_, [_, other_signal]) = self.role.words();
        Signal(self.region.word(other_signal)).notify();
    }
}

impl Drop for End {
    fn drop(&mut self) {
        let ([own, _], _) = self.role.words();
        self.region.word(own).store(CLOSED, Release);
        self.wake_peer();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair(capacity: usize) -> (Region, End, End) {
        let region = Region::zeroed(HEADER + capacity);
        let open = |is_writer| End::open(region.clone(), is_writer, 1).unwrap().unwrap();
        (region.clone(), open(false), open(true))
    }

    #[test]
    #[cfg(not(feature = "model"))]
    fn scribbled_positions_are_an_error_and_never_a_panic() {
        let mut errors = 0;
        for seed in 0..3000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (region, mut reader, mut writer) = pair(random.usize(1..40));
            for _ in 0..40 {
                region.word([HEAD, TAIL][random.usize(0..2)]).store(random.u32(0..90), Relaxed);
                let mut bytes = vec![0; random.usize(1..60)];
                for end in [&mut writer, &mut reader] {
                    match end.transfer(bytes.as_mut_slice().into(), 1, Wait::Poll) {
                        Ok(Progress::Moved(count)) => assert!(count <= bytes.len()),
                        other => errors += usize::from(other.is_err()),
                    }
                }
            }
        }
        assert!(errors > 0);
    }

    #[test]
    #[cfg(feature = "model")]
    fn end_of_file_never_overtakes_a_write() {
        loom::model(|| {
            let (_, mut reader, mut writer) = pair(1);
            let writing = loom::thread::spawn(move || writer.transfer([7].as_mut_slice().into(), 1, Wait::Poll));
            let mut byte = [0];
            while reader.transfer(byte.as_mut_slice().into(), 1, Wait::Sleep(crate::shm::SLICE))
                == Ok(Progress::WouldBlock)
            {
                loom::thread::yield_now();
            }
            assert_eq!(byte, [7]);
            assert_eq!(writing.join().unwrap(), Ok(Progress::Moved(1)));
        });
    }
}

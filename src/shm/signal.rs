//! One word that lets threads sleep until a condition holds: an event count.
//!
//! The low bit says that someone may be asleep; the rest counts wake-ups. A signal carries no
//! data. The waiter always tests its own condition, so a stale or stray wake-up changes nothing.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

use super::memory::futex;
use super::{AtomicU32, Spinner, fence};

/// The longest stay in native code. A thread cannot be terminated until it is back in JS.
pub const SLICE: Duration = Duration::from_millis(50);

const ASLEEP: u32 = 1;

/// How long one native call may wait.
#[derive(Clone, Copy)]
pub enum Wait {
    Poll,
    /// Spin if that has been paying off, but never sleep.
    Linger,
    /// Spin, then sleep for at most this long.
    Sleep(Duration),
}

impl Wait {
    /// Zero polls, a negative number lingers, and anything else sleeps for at most one slice.
    pub fn from_millis(millis: f64) -> Self {
        if millis > 0.0 {
            Self::Sleep(Duration::from_secs_f64(millis.min(1000.0) / 1000.0).min(SLICE))
        } else if millis < 0.0 {
            Self::Linger
        } else {
            Self::Poll
        }
    }

    /// Runs `wait`, and withholds its news if the thread was kept past the limit. JS may be about to be
    /// interrupted by then, and would lose what we took. So it looks at its clock first, and asks again.
    pub fn in_time(self, wait: impl FnOnce() -> bool) -> bool {
        match self {
            // A model must not depend on the clock.
            Self::Sleep(limit) if !cfg!(all(test, feature = "model")) => {
                let start = Instant::now();
                wait() && start.elapsed() <= limit
            }
            _ => wait(),
        }
    }

    /// The order of every wait: try, spin, then `sleep`. Returns whether `ready` came to hold in time.
    pub fn until(self, spinner: &mut Spinner, ready: impl Fn() -> bool, sleep: impl FnOnce(Duration)) -> bool {
        ready()
            || match self {
                Self::Poll => false,
                Self::Linger => spinner.linger(&ready),
                // The tight spin keeps its core, and is the one place where reading the clock would show.
                Self::Sleep(limit) => {
                    spinner.spin_tightly(&ready)
                        || self.in_time(|| {
                            spinner.spin_yielding(&ready) || {
                                sleep(limit);
                                ready()
                            }
                        })
                }
            }
    }
}

#[derive(Clone, Copy)]
pub struct Signal<'a>(pub &'a AtomicU32);

impl Signal<'_> {
    /// Waits for `ready`, and returns whether it held. It may give up early; callers loop.
    pub fn wait(self, wait: Wait, spinner: &mut Spinner, ready: impl Fn() -> bool) -> bool {
        wait.until(spinner, &ready, |limit| {
            let expected = self.0.fetch_or(ASLEEP, Relaxed) | ASLEEP;
            // Pairs with the fence in `notify`: either we see its change or it sees our bit.
            fence(SeqCst);
            if !ready() {
                futex::wait(self.0, expected, limit);
            }
        })
    }

    /// Call after changing what a waiter tests. Makes no system call unless someone is asleep, and says whether it did.
    pub fn notify(self) -> bool {
        fence(SeqCst);
        let seen = self.0.load(Relaxed);
        // Adding one clears the bit and changes the count, so a thread about to sleep does not.
        // If the exchange fails, another notifier has done both and is about to wake everyone.
        let wakes = seen & ASLEEP != 0 && self.0.compare_exchange(seen, seen.wrapping_add(1), Relaxed, Relaxed).is_ok();
        if wakes {
            futex::wake(self.0);
        }
        wakes
    }
}

#[cfg(all(test, not(feature = "model")))]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn news_that_is_seen_past_the_limit_is_left_for_the_next_wait() {
        let (wait, is_ready, spinner) = (Wait::from_millis(1.0), Cell::new(false), &mut Spinner::default());
        let oversleep = |limit| {
            std::thread::sleep(limit * 2);
            is_ready.set(true);
        };
        assert!(!wait.until(spinner, || is_ready.get(), oversleep));
        assert!(wait.until(spinner, || is_ready.get(), oversleep));
    }
}

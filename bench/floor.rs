//! The floor under every call: two threads that pass one word back and forth, with no JS and no sleep.

use std::hint::spin_loop;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Instant;

const ROUNDS: u32 = 2_000_000;
static WORD: AtomicU32 = AtomicU32::new(0);

fn play(first: u32) {
    for turn in (first..2 * ROUNDS).step_by(2) {
        while WORD.load(Acquire) != turn {
            spin_loop();
        }
        WORD.store(turn + 1, Release);
    }
}

fn main() {
    let start = Instant::now();
    let other = std::thread::spawn(|| play(1));
    play(0);
    other.join().expect("the other thread does not panic");
    println!("{}", start.elapsed().as_secs_f64() * 1e6 / f64::from(ROUNDS));
}

//! Loom explores the interleavings and memory orderings of these scenarios, on the real code.

use loom::thread;

use super::*;
use crate::shm::SLICE;

fn pair(capacity: usize, limit: u32) -> (Endpoint, Endpoint) {
    let region = Region::zeroed(region_size(capacity));
    (Endpoint::attach(region.clone(), 0, limit, 1).unwrap(), Endpoint::attach(region, 1, limit, 1).unwrap())
}

fn send(end: &mut Endpoint, byte: u8) -> Sent {
    end.send([byte].as_mut_slice().into(), true).unwrap()
}

fn receive(end: &mut Endpoint, seen: u32, wait: Wait) -> (Received, u8) {
    let mut byte = [0];
    (end.receive(byte.as_mut_slice().into(), seen, wait).unwrap(), byte[0])
}

fn receive_blocking(end: &mut Endpoint, seen: u32) -> (Received, u8) {
    loop {
        match receive(end, seen, Wait::Sleep(SLICE)) {
            (Received::Nothing, _) => thread::yield_now(),
            received => return received,
        }
    }
}

/// Three preemptions are enough to show each weakening in `scripts/weaken-models.mjs`, and keep a run short.
fn model(scenario: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(scenario);
}

/// Runs `job` on another thread, which hands the end back so that no close wakes anyone.
fn spawn<T: 'static>(mut end: Endpoint, job: fn(&mut Endpoint) -> T) -> thread::JoinHandle<(T, Endpoint)> {
    thread::spawn(move || (job(&mut end), end))
}

#[test]
fn no_wake_up_is_lost() {
    model(|| {
        let (sender, mut receiver) = pair(16, 0);
        let sending = spawn(sender, |end| send(end, 7));
        assert_eq!(receive_blocking(&mut receiver, 0), (Received::Frame(1), 7));
        sending.join().unwrap();
    });
}

#[test]
fn no_doorbell_is_lost() {
    model(|| {
        let (sender, receiver) = pair(16, 0);
        let sending = spawn(sender, |end| send(end, 7));
        let rests = receiver.arm(0);
        assert!(sending.join().unwrap().0 == Sent::RingBell || !rests);
    });
}

#[test]
fn close_never_overtakes_a_send() {
    model(|| {
        let (sender, mut receiver) = pair(16, 0);
        let sending = spawn(sender, |end| (send(end, 7), end.close()));
        assert_eq!(receive_blocking(&mut receiver, 0), (Received::Frame(1), 7));
        assert_eq!(receive_blocking(&mut receiver, 0).0, Received::Closed);
        sending.join().unwrap();
    });
}

#[test]
fn a_parcel_never_overtakes_a_frame() {
    model(|| {
        let (sender, mut receiver) = pair(16, 0);
        let sending = spawn(sender, |end| (send(end, 7), end.announce(1, false)));
        assert_eq!(receive_blocking(&mut receiver, 0), (Received::Frame(1), 7));
        assert_eq!(receive_blocking(&mut receiver, 0).0, Received::Parcel);
        sending.join().unwrap();
    });
}

/// A timeout is a wait that gives up. The reply it races with is then read whole and once, before
/// the next one, so the caller can drop it by its id. The ring is so small that the second reply
/// reuses the bytes of the first.
#[test]
fn a_reply_that_races_a_timeout_arrives_once() {
    model(|| {
        let (worker, mut caller) = pair(STAMP + 1, 0);
        let replying = spawn(worker, |end| {
            send(end, 1);
            send(end, 2) == Sent::NoRoom && end.announce(1, false) == Sent::Done
        });
        let first = match receive(&mut caller, 0, Wait::Poll) {
            (Received::Nothing, _) => receive_blocking(&mut caller, 0),
            in_time => in_time,
        };
        assert_eq!(first, (Received::Frame(1), 1));
        let (spilled, _worker) = replying.join().unwrap();
        let second = if spilled { (Received::Parcel, 0) } else { (Received::Frame(1), 2) };
        assert_eq!(receive(&mut caller, 0, Wait::Poll), second);
    });
}

#[test]
fn a_receive_wakes_a_sender_that_waits_for_room() {
    model(|| {
        let (mut sender, receiver) = pair(16, 1);
        send(&mut sender, 7);
        let receiving = spawn(receiver, |end| receive(end, 0, Wait::Poll));
        while !sender.wait_for_room(Wait::Sleep(SLICE)) {
            thread::yield_now();
        }
        assert_eq!(receiving.join().unwrap().0, (Received::Frame(1), 7));
    });
}

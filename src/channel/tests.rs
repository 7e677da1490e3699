use std::collections::VecDeque;
use std::thread;

use super::*;
use crate::shm::SLICE;

fn pair(capacity: usize, limit: u32) -> (Region, Endpoint, Endpoint) {
    let region = Region::zeroed(region_size(capacity));
    let end = |side| Endpoint::attach(region.clone(), side, limit, 1).unwrap();
    (region.clone(), end(0), end(1))
}

fn receive_blocking(end: &mut Endpoint, target: &mut [u8]) -> Received {
    loop {
        match end.receive(target.into(), 0, Wait::Sleep(SLICE)).unwrap() {
            Received::Nothing => {}
            received => return received,
        }
    }
}

#[test]
fn frames_and_parcels_keep_their_order() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (_, mut sender, mut receiver) = pair(random.usize(8..200), 0);
        let (mut expected, mut ticket, mut seen) = (VecDeque::new(), 0, 0);
        for _ in 0..500 {
            if random.bool() {
                let mut frame: Vec<u8> = (0..random.usize(0..60)).map(|_| random.u8(..)).collect();
                if sender.send(frame.as_mut_slice().into(), false).unwrap() == Sent::NoRoom {
                    ticket += 1;
                    sender.announce(ticket, false);
                    expected.push_back(None);
                } else {
                    expected.push_back(Some(frame));
                }
                continue;
            }
            let mut target = [0; 64];
            let got = match receiver.receive(target.as_mut_slice().into(), seen, Wait::Poll).unwrap() {
                Received::Frame(length) => Some(Some(target[..length].to_vec())),
                Received::Parcel => Some(None),
                _ => None,
            };
            seen += u32::from(got == Some(None));
            assert_eq!(got, expected.pop_front(), "seed {seed}");
        }
    }
}

#[test]
fn a_dropped_sender_wakes_the_receiver_after_its_messages() {
    let (_, mut sender, mut receiver) = pair(64, 0);
    thread::spawn(move || sender.send([7].as_mut_slice().into(), false));
    assert_eq!(receive_blocking(&mut receiver, &mut [0]), Received::Frame(1));
    assert_eq!(receive_blocking(&mut receiver, &mut [0]), Received::Closed);
}

#[test]
fn the_bell_rings_once_for_each_arming() {
    let (_, mut sender, receiver) = pair(64, 0);
    let mut send = |bell| sender.send([0].as_mut_slice().into(), bell).unwrap();
    assert!(receiver.arm(0));
    assert_eq!([send(false), send(true), send(true)], [Sent::Done, Sent::RingBell, Sent::Done]);
    assert!(!receiver.arm(0));
}

#[test]
fn a_side_is_taken_once() {
    let (region, _first, _second) = pair(64, 0);
    assert!(Endpoint::attach(region, 0, 0, 1).is_err());
}

#[test]
fn scribbled_memory_is_an_error_and_never_a_panic() {
    let mut errors = 0;
    for seed in 0..3000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (region, mut sender, mut receiver) = pair(64, random.u32(0..3));
        for _ in 0..60 {
            let word = match random.u8(0..3) {
                0 => [TAIL, TICKET, HEAD, TAKEN, READABLE, BELL][random.usize(0..6)],
                _ => HEADER + 4 * random.usize(0..16),
            };
            let value = if random.bool() { random.u32(0..140) } else { random.u32(..) };
            region.word(word).store(value, Relaxed);
            let mut bytes = vec![0; random.usize(0..80)];
            errors += usize::from(sender.send(bytes.as_mut_slice().into(), true).is_err());
            match receiver.receive(bytes.as_mut_slice().into(), random.u32(0..2), Wait::Poll) {
                Ok(Received::Frame(length)) => assert!(length <= bytes.len()),
                other => errors += usize::from(other.is_err()),
            }
        }
    }
    assert!(errors > 0);
}

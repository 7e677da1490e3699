//! libsyncrpc's frames: a MessagePack array of a type, a name and a payload.

use std::ops::Range;

use rmp::{Marker, encode};

use crate::failure::Failure;

/// Where a frame's parts lie in the bytes that were parsed. The payload may reach beyond them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub kind: u8,
    pub name: Range<usize>,
    pub payload: Range<usize>,
}

enum Stop {
    Incomplete,
    NoFrame,
    TooLarge(usize),
}

/// What comes before a payload of `length` bytes.
pub fn header(kind: u8, name: &[u8], length: u32) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(name.len() + 16);
    let written = encode::write_array_len(&mut bytes, 3)
        .and_then(|_| encode::write_u8(&mut bytes, kind))
        .and_then(|()| encode::write_bin(&mut bytes, name))
        .and_then(|()| encode::write_bin_len(&mut bytes, length));
    written.expect("a vector takes every write");
    bytes
}

/// The frame at the start of `bytes`, or `None` until all but its payload is there. A length is refused as
/// soon as it is known.
pub fn parse(bytes: &[u8], most: usize) -> Result<Option<Frame>, Failure> {
    match read(bytes, most) {
        Ok(frame) => Ok(Some(frame)),
        Err(Stop::Incomplete) => Ok(None),
        Err(Stop::TooLarge(length)) => Err(Failure::new(
            "ERR_SYNC_TOO_LARGE",
            format!("The other process announced {length} bytes, and 'maxMessageSize' is {most}."),
        )),
        Err(Stop::NoFrame) => {
            let start = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
            let advice = "Only frames may go to its stdout; text belongs on stderr.";
            Err(Failure::new(
                "ERR_SYNC_PROTOCOL",
                format!("The other process wrote {start:?}, which is no frame. {advice}"),
            ))
        }
    }
}

fn read(bytes: &[u8], most: usize) -> Result<Frame, Stop> {
    let byte = |at: usize| bytes.get(at).copied().ok_or(Stop::Incomplete);
    let bin = |at: usize| {
        if !matches!(Marker::from_u8(byte(at)?), Marker::Bin8 | Marker::Bin16 | Marker::Bin32) {
            return Err(Stop::NoFrame);
        }
        let mut rest = &bytes[at..];
        let length = rmp::decode::read_bin_len(&mut rest).map_err(|_| Stop::Incomplete)? as usize;
        let start = bytes.len() - rest.len();
        if length <= most { Ok(start..start + length) } else { Err(Stop::TooLarge(length)) }
    };
    if Marker::from_u8(byte(0)?) != Marker::FixArray(3) {
        return Err(Stop::NoFrame);
    }
    let (kind, name_at) = match Marker::from_u8(byte(1)?) {
        Marker::FixPos(kind) => (kind, 2),
        Marker::U8 => (byte(2)?, 3),
        _ => return Err(Stop::NoFrame),
    };
    let name = bin(name_at)?;
    Ok(Frame { kind, payload: bin(name.end)?, name })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random_frame(random: &mut fastrand::Rng) -> (Vec<u8>, Vec<u8>, Vec<u8>) {
        let [name, payload] =
            [300, 70_000].map(|most| vec![random.u8(..); random.choice([0, 5, 255, 256, most]).unwrap()]);
        ([header(4, &name, payload.len() as u32), payload.clone()].concat(), name, payload)
    }

    #[test]
    fn a_frame_is_read_once_its_header_is_there() {
        for seed in 0..500 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (bytes, name, payload) = random_frame(&mut random);
            assert_eq!(parse(&bytes[..random.usize(..bytes.len() - payload.len())], 70_000), Ok(None));
            let frame = parse(&bytes, 70_000).unwrap().unwrap();
            assert_eq!((frame.kind, &bytes[frame.name], &bytes[frame.payload]), (4, &name[..], &payload[..]));
        }
    }

    #[test]
    fn the_type_may_be_a_fixint_and_an_absurd_length_is_refused_at_once() {
        assert_eq!(parse(b"\x93\x06\xc4\x00\xc4\x00", 0).unwrap().unwrap().kind, 6);
        assert_eq!(parse(b"\x93\x04\xc4\x00\xc6\xff\xff\xff\xff", 1 << 30).unwrap_err().code, "ERR_SYNC_TOO_LARGE");
    }

    #[test]
    fn damaged_frames_never_reach_outside_their_bytes() {
        let mut outcomes = [0; 3];
        for seed in 0..200_000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut bytes = [header(4, b"name", 3), vec![1, 2, 3]].concat();
            for _ in 0..random.usize(1..4) {
                let at = random.usize(..bytes.len());
                bytes[at] = if random.bool() { random.u8(..) } else { random.u8(0xc4..=0xc6) };
            }
            bytes.truncate(random.usize(..30));
            match parse(&bytes, 1000) {
                Ok(Some(frame)) => {
                    assert!(
                        frame.name.end < frame.payload.start
                            && frame.payload.start <= bytes.len()
                            && frame.payload.len() <= 1000
                    );
                    outcomes[0] += 1;
                }
                Ok(None) => outcomes[1] += 1,
                Err(_) => outcomes[2] += 1,
            }
        }
        assert!(outcomes.iter().all(|&count| count > 0));
    }
}

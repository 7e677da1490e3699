use napi::Env;
use napi_derive::napi;

use super::view::View;
use super::{CLOSED, NOTHING, Result, handles};
use crate::channel::{Endpoint, Received, Sent, region_size};
use crate::shm::Wait;

const RING_CAPACITY: u32 = 256 << 10;

#[napi]
pub const CHANNEL_BYTES: u32 = region_size(RING_CAPACITY as usize) as u32;
/// Larger messages go as parcels.
#[napi]
pub const FRAME_BYTES: u32 = RING_CAPACITY / 2;
#[napi]
pub const PARCEL: i32 = -3;
#[napi]
pub const RING_BELL: i32 = -4;

fn status(sent: Sent) -> i32 {
    match sent {
        Sent::Done => 0,
        Sent::RingBell => RING_BELL,
        Sent::NoRoom => PARCEL,
        Sent::Closed => CLOSED,
    }
}

#[napi(catch_unwind)]
pub fn channel_attach(env: Env, memory: View, side: u32, limit: u32, thread: u32) -> Result<u32> {
    handles::attach(env, memory, |region| Ok(Endpoint::attach(region, side as usize, limit, thread)?))
}

#[napi(catch_unwind)]
pub fn channel_send(handle: u32, bytes: View, length: u32, bell: bool) -> Result<i32> {
    handles::with(handle, |end: &mut Endpoint| Ok(status(end.send(bytes.span().part(0, length as usize), bell)?)))
}

#[napi(catch_unwind)]
pub fn channel_announce(handle: u32, ticket: u32, bell: bool) -> Result<i32> {
    handles::with(handle, |end: &mut Endpoint| Ok(status(end.announce(ticket, bell))))
}

#[napi(catch_unwind)]
pub fn channel_receive(handle: u32, inbox: View, seen: u32, wait: f64) -> Result<i32> {
    handles::with(handle, |end: &mut Endpoint| {
        Ok(match end.receive(inbox.span(), seen, Wait::from_millis(wait))? {
            Received::Frame(length) => length as i32,
            Received::Parcel => PARCEL,
            Received::Nothing => NOTHING,
            Received::Closed => CLOSED,
        })
    })
}

#[napi(catch_unwind)]
pub fn channel_wait_for_room(handle: u32, wait: f64) -> Result<bool> {
    handles::with(handle, |end: &mut Endpoint| Ok(end.wait_for_room(Wait::from_millis(wait))))
}

#[napi(catch_unwind)]
pub fn channel_arm(handle: u32, seen: u32) -> Result<bool> {
    handles::with(handle, |end: &mut Endpoint| Ok(end.arm(seen)))
}

#[napi(catch_unwind)]
pub fn channel_peer(handle: u32) -> Result<u32> {
    handles::with(handle, |end: &mut Endpoint| Ok(end.peer()))
}

#[napi(catch_unwind)]
pub fn channel_is_finished(handle: u32, seen: u32) -> Result<bool> {
    handles::with(handle, |end: &mut Endpoint| Ok(end.is_finished(seen)))
}

#[napi(catch_unwind)]
pub fn channel_is_closed(handle: u32) -> Result<bool> {
    handles::with(handle, |end: &mut Endpoint| Ok(end.is_closed()))
}

#[napi(catch_unwind)]
pub fn channel_close(handle: u32) -> Result<()> {
    handles::with(handle, |end: &mut Endpoint| {
        end.close();
        Ok(())
    })
}

#[napi(catch_unwind)]
pub fn channel_poll(handle: u32, seen: u32, wait: f64) -> Result<bool> {
    handles::with(handle, |end: &mut Endpoint| Ok(end.poll(seen, Wait::from_millis(wait))))
}

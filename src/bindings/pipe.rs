use napi::Env;
use napi_derive::napi;

use super::view::View;
use super::{CLOSED, Error, NOTHING, Result, handles};
use crate::pipe::{End, HEADER, Progress};
use crate::shm::Wait;

#[napi]
pub const PIPE_HEADER_BYTES: u32 = HEADER as u32;

#[napi(catch_unwind)]
pub fn pipe_open(env: Env, memory: View, is_writer: bool, thread: u32) -> Result<u32> {
    let role = if is_writer { "writer" } else { "reader" };
    let taken = || Error::new("EBUSY", format!("A pipe has one {role}, and this pipe's has been opened already."));
    handles::attach(env, memory, |region| End::open(region, is_writer, thread)?.ok_or_else(taken))
}

#[napi(catch_unwind)]
pub fn pipe_transfer(handle: u32, bytes: View, least: u32, wait: f64) -> Result<i32> {
    handles::with(handle, |end: &mut End| {
        Ok(match end.transfer(bytes.span(), least as usize, Wait::from_millis(wait))? {
            Progress::Moved(count) => count as i32,
            Progress::WouldBlock => NOTHING,
            Progress::Closed => CLOSED,
        })
    })
}

#[napi(catch_unwind)]
pub fn pipe_poll(handle: u32, count: u32, wait: f64) -> Result<bool> {
    handles::with(handle, |end: &mut End| Ok(end.poll(count as usize, Wait::from_millis(wait))))
}

#[napi(catch_unwind)]
pub fn pipe_available(handle: u32) -> Result<u32> {
    handles::with(handle, |end: &mut End| Ok(end.available()? as u32))
}

#[napi(catch_unwind)]
pub fn pipe_peer(handle: u32) -> Result<u32> {
    handles::with(handle, |end: &mut End| Ok(end.peer()))
}

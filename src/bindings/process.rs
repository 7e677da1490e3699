use std::time::Duration;

use napi::Env;
use napi::bindgen_prelude::{Function, Object};
use napi_derive::napi;

use super::listener::Listener;
use super::view::View;
use super::{CLOSED, NOTHING, Result, handles, queue};
use crate::failure::Failure;
use crate::process::{Next, Peer, Spawn, Wiring};
use crate::shm::{SLICE, Wait};

#[napi(object, object_to_js = false)]
pub struct SpawnOptions {
    /// `streams`, `rpc` or `worker`.
    pub wiring: String,
    pub command: String,
    pub args: Vec<String>,
    pub env: Vec<(String, String)>,
    pub cwd: Option<String>,
    pub argv0: Option<String>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub windows_hide: Option<bool>,
    pub windows_verbatim_arguments: Option<bool>,
}

fn with_peer<R>(handle: u32, action: impl FnOnce(&mut Peer) -> R) -> Result<R> {
    handles::with(handle, |peer: &mut Peer| Ok(action(peer)))
}

fn status_of<T>(next: Next<T>, ready: impl FnOnce(T) -> i32) -> i32 {
    match next {
        Next::Ready(value) => ready(value),
        Next::Nothing => NOTHING,
        Next::Ended => CLOSED,
    }
}

#[napi(catch_unwind)]
pub fn process_spawn(env: Env, options: SpawnOptions) -> Result<u32> {
    let SpawnOptions { wiring, command, args, cwd, argv0, uid, gid, .. } = options;
    let wiring = match wiring.as_str() {
        "rpc" => Wiring::Rpc,
        "worker" => Wiring::Worker,
        _ => Wiring::Streams,
    };
    let (is_hidden, is_verbatim) =
        (options.windows_hide == Some(true), options.windows_verbatim_arguments == Some(true));
    let is_bound = wiring != Wiring::Streams;
    let spawn = Spawn { command, args, cwd, env: options.env, argv0, uid, gid, is_hidden, is_verbatim, is_bound };
    handles::insert(env, Peer::spawn(&spawn, wiring).map_err(Failure::from)?)
}

#[napi(catch_unwind)]
pub fn process_parent(env: Env, passed: Option<u32>) -> Result<u32> {
    handles::insert(env, Peer::parent(passed.map(|number| number as usize)).map_err(Failure::from)?)
}

/// Gives how many bytes, of these and earlier ones, have yet to be written.
#[napi(catch_unwind)]
pub fn process_write(handle: u32, bytes: View) -> Result<f64> {
    Ok(with_peer(handle, |peer| peer.write(bytes.span()).map(|_| peer.backlog.bytes() as f64))?
        .map_err(Failure::from)?)
}

#[napi(catch_unwind)]
pub fn process_close_input(handle: u32) -> Result<()> {
    with_peer(handle, Peer::close_input)
}

#[napi(catch_unwind)]
pub fn process_flush_input(handle: u32) -> Result<f64> {
    with_peer(handle, |peer| peer.flush_input() as f64)
}

/// Twice the length, plus 1 for stderr.
#[napi(catch_unwind)]
pub fn process_read(handle: u32, target: View, wait: f64) -> Result<i32> {
    let next = with_peer(handle, |peer| peer.read(target.span(), Wait::from_millis(wait)))?;
    Ok(status_of(next, |(stream, length)| (2 * length + stream) as i32))
}

#[napi(catch_unwind)]
pub fn process_send(handle: u32, kind: u8, name: View, payload: View, length: u32) -> Result<bool> {
    let payload = payload.span().part(0, length as usize);
    Ok(with_peer(handle, |peer| peer.send_frame(kind, name.span(), payload))?.map_err(Failure::from)?)
}

/// The kind of the next frame. The other figures of `peek_frame` go to `lengths` as three words.
#[napi(catch_unwind)]
pub fn process_peek(handle: u32, lengths: View, most: u32, wait: f64) -> Result<i32> {
    let next = with_peer(handle, |peer| peer.peek_frame(most as usize, Wait::from_millis(wait)))??;
    Ok(status_of(next, |[kind, figures @ ..]| {
        lengths.span().fill(figures.map(|figure| (figure as u32).to_le_bytes()).as_flattened());
        kind as i32
    }))
}

#[napi(catch_unwind)]
pub fn process_take(handle: u32, name: View, payload: View, wait: f64) -> Result<i32> {
    let next = with_peer(handle, |peer| peer.take_frame(name.span(), payload.span(), Wait::from_millis(wait)))?;
    Ok(status_of(next, |()| 0))
}

#[napi(catch_unwind)]
pub fn process_listen(env: Env, handle: u32, listener: Function<(), ()>, resource: Object) -> Result<()> {
    let listener = Listener::new(env, listener, resource)?;
    let ring = move || {
        queue::news_post();
        listener.call();
    };
    Ok(with_peer(handle, |peer| peer.listen(ring))?.map_err(Failure::from)?)
}

#[napi(catch_unwind)]
pub fn process_arm(handle: u32) -> Result<bool> {
    with_peer(handle, |peer| peer.arm())
}

/// The exit code and the number of the signal, once the child has exited.
#[napi(catch_unwind)]
pub fn process_status(handle: u32, wait: f64) -> Result<Option<[Option<u32>; 2]>> {
    let limit = Duration::from_micros((wait * 1000.0) as u64).min(SLICE);
    with_peer(handle, |peer| peer.exit(limit))
}

#[napi(catch_unwind)]
pub fn process_collect(handle: u32) -> Result<bool> {
    with_peer(handle, Peer::collect)
}

#[napi(catch_unwind)]
pub fn process_kill(handle: u32, signal: i32) -> Result<()> {
    with_peer(handle, |peer| peer.kill(signal))
}

#[napi(catch_unwind)]
pub fn process_destroy(handle: u32, grace: u32) -> Result<()> {
    with_peer(handle, |peer| peer.destroy(Duration::from_millis(grace.into())))
}

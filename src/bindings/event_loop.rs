//! What could still wake this thread's event loop, unreferenced handles included.
//!
//! Node has no cheap API for this, so we ask libuv.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::sync::LazyLock;

use napi::Env;
use napi_derive::napi;

use super::host;

type Pointer = *mut c_void;
type Walk = unsafe extern "C" fn(Pointer, extern "C" fn(Pointer, Pointer), Pointer);
type Query = unsafe extern "C" fn(Pointer) -> c_int;

// Values of `uv_handle_type`.
const ASYNC: c_int = 1;
const TIMER: c_int = 13;
/// Check, idle and prepare handles run when the loop turns, but never make it turn.
const PASSIVE: [c_int; 3] = [2, 6, 9];

extern "C" fn collect(handle: Pointer, list: Pointer) {
    // SAFETY: `list` is the vector that `wakers` lent to `uv_walk`, which calls us before it returns.
    unsafe { &mut *list.cast::<Vec<Pointer>>() }.push(handle);
}

struct Libuv {
    walk: Walk,
    is_active: Query,
    type_of: Query,
    is_alive: Query,
}

static LIBUV: LazyLock<Option<Libuv>> = LazyLock::new(|| {
    // SAFETY: these are the signatures in `uv.h`.
    let query = |name| unsafe { host::function::<Query>(name) };
    Some(Libuv {
        // SAFETY: as above.
        walk: unsafe { host::function::<Walk>("uv_walk") }?,
        is_active: query("uv_is_active")?,
        type_of: query("uv_handle_get_type")?,
        is_alive: query("uv_loop_alive")?,
    })
});

/// Whether the loop has no referenced handle and no request under way.
#[napi(catch_unwind)]
pub fn is_loop_empty(env: Env) -> bool {
    let (Some(libuv), Ok(event_loop)) = (LIBUV.as_ref(), env.get_uv_event_loop()) else { return false };
    // SAFETY: this is the loop's own thread.
    unsafe { (libuv.is_alive)(event_loop.cast()) == 0 }
}

/// The address of each active handle: negated for a timer, socket, process or watcher, and as it is
/// for an async handle (a port, a worker, an addon), of which Node itself has several.
#[napi(catch_unwind)]
pub fn wakers(env: Env) -> Option<Vec<f64>> {
    let Libuv { walk, is_active, type_of, .. } = LIBUV.as_ref()?;
    let event_loop = env.get_uv_event_loop().ok()?;
    let mut handles: Vec<Pointer> = Vec::new();
    // SAFETY: this is the loop's own thread, and the vector outlives the walk.
    unsafe { walk(event_loop.cast(), collect, (&raw mut handles).cast()) };
    let mut timers = 0;
    let describe = |handle: Pointer| {
        // SAFETY: a handle is freed only when its loop turns, which it has not since the walk.
        let kind = unsafe { type_of(handle) };
        timers += usize::from(kind == TIMER);
        // The loop's first timer serves all JS timers. The others are V8's, for collecting garbage later.
        let runs_js = !PASSIVE.contains(&kind) && (kind != TIMER || timers == 1);
        // SAFETY: as above.
        let can_wake = runs_js && unsafe { is_active(handle) } != 0;
        can_wake.then(|| handle.addr() as f64 * if kind == ASYNC { 1.0 } else { -1.0 })
    };
    Some(handles.into_iter().filter_map(describe).collect())
}

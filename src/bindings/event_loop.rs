//! The handles of this thread's event loop, unreferenced ones included.
//!
//! Node has no cheap API for this, so we ask libuv.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::LazyLock;

use napi::Env;
use napi_derive::napi;

use super::host;

type Pointer = *mut c_void;
type Walk = unsafe extern "C" fn(Pointer, extern "C" fn(Pointer, Pointer), Pointer);
type Query = unsafe extern "C" fn(Pointer) -> c_int;
type Name = unsafe extern "C" fn(c_int) -> *const c_char;

extern "C" fn collect(handle: Pointer, list: Pointer) {
    // SAFETY: `list` is the vector that `loop_handles` lent to `uv_walk`, which calls us before it returns.
    unsafe { &mut *list.cast::<Vec<Pointer>>() }.push(handle);
}

struct Libuv {
    walk: Walk,
    is_active: Query,
    has_ref: Query,
    type_of: Query,
    name_of: Name,
    is_alive: Query,
}

static LIBUV: LazyLock<Option<Libuv>> = LazyLock::new(|| {
    // SAFETY: these are the signatures in `uv.h`.
    let query = |name| unsafe { host::function::<Query>(name) };
    Some(Libuv {
        // SAFETY: as above.
        walk: unsafe { host::function::<Walk>("uv_walk") }?,
        is_active: query("uv_is_active")?,
        has_ref: query("uv_has_ref")?,
        type_of: query("uv_handle_get_type")?,
        // SAFETY: as above.
        name_of: unsafe { host::function::<Name>("uv_handle_type_name") }?,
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

/// The address, the type, and whether it is active and referenced, of each handle in the order of their making.
#[napi(catch_unwind)]
pub fn loop_handles(env: Env) -> Option<Vec<(f64, String, bool, bool)>> {
    let libuv = LIBUV.as_ref()?;
    let event_loop = env.get_uv_event_loop().ok()?;
    let mut handles: Vec<Pointer> = Vec::new();
    // SAFETY: this is the loop's own thread, and the vector outlives the walk.
    unsafe { (libuv.walk)(event_loop.cast(), collect, (&raw mut handles).cast()) };
    let describe = |handle: Pointer| {
        // SAFETY: a handle is freed only when its loop turns, which it has not since the walk.
        let ask = |query: Query| unsafe { query(handle) };
        // SAFETY: it takes any number.
        let name = unsafe { (libuv.name_of)(ask(libuv.type_of)) };
        // SAFETY: a name is a static C string.
        let name = (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) }.to_string_lossy().into_owned());
        (handle.addr() as f64, name.unwrap_or_default(), ask(libuv.is_active) != 0, ask(libuv.has_ref) != 0)
    };
    Some(handles.into_iter().map(describe).collect())
}

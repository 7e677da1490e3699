//! Weak references by id. Unlike a `WeakRef`, these let go in a minor collection, and in a loop that never yields.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::ptr::null_mut;

use napi::bindgen_prelude::Unknown;
use napi::{Env, JsValue, sys};
use napi_derive::napi;

use super::{Result, handles, internal};

struct Weak(sys::napi_env, sys::napi_ref);

impl Weak {
    fn get(&self) -> Option<sys::napi_value> {
        let mut value = null_mut();
        // SAFETY: the reference is ours, and this is the thread of its environment.
        unsafe { sys::napi_get_reference_value(self.0, self.1, &mut value) };
        (!value.is_null()).then_some(value)
    }
}

impl Drop for Weak {
    fn drop(&mut self) {
        // SAFETY: the reference is ours, and the cleanup hook drops it before its environment goes.
        unsafe { sys::napi_delete_reference(self.0, self.1) };
    }
}

type Table = BTreeMap<i64, Weak>;

#[napi(catch_unwind)]
pub fn weak_open(env: Env) -> Result<u32> {
    handles::insert(env, Table::new())
}

#[napi(catch_unwind)]
pub fn weak_set(env: Env, handle: u32, id: i64, value: Unknown) -> Result<()> {
    let mut reference = null_mut();
    // SAFETY: `env` and the value belong to the running call.
    if unsafe { sys::napi_create_reference(env.raw(), value.raw(), 0, &mut reference) } != sys::Status::napi_ok {
        return Err(internal("Could not make a weak reference."));
    }
    let weak = Weak(env.raw(), reference);
    handles::with(handle, |table: &mut Table| Ok(table.insert(id, weak))).map(drop)
}

#[napi(catch_unwind)]
pub fn weak_get(handle: u32, id: i64) -> Result<Option<sys::napi_value>> {
    handles::with(handle, |table: &mut Table| Ok(table.get(&id).and_then(Weak::get)))
}

#[napi(catch_unwind)]
pub fn weak_delete(handle: u32, id: i64) -> Result<()> {
    handles::with(handle, |table: &mut Table| Ok(table.remove(&id))).map(drop)
}

/// Removes the entries whose values were collected, and gives their ids.
#[napi(catch_unwind)]
pub fn weak_sweep(handle: u32) -> Result<Vec<i64>> {
    handles::with(handle, |table: &mut Table| {
        let mut gone = Vec::new();
        table.retain(|&id, weak| {
            let is_alive = weak.get().is_some();
            gone.extend((!is_alive).then_some(id));
            is_alive
        });
        Ok(gone)
    })
}

//! Weak references by id. Unlike a `WeakRef`, these let go in a minor collection, and in a loop that never yields.

use std::collections::BTreeMap;

use napi::bindgen_prelude::Unknown;
use napi::{Env, JsValue, sys};
use napi_derive::napi;

use super::Result;
use super::handles::{self, Pin};

type Table = BTreeMap<i64, Pin>;

#[napi(catch_unwind)]
pub fn weak_open(env: Env) -> Result<u32> {
    handles::insert(env, Table::new())
}

#[napi(catch_unwind)]
pub fn weak_set(env: Env, handle: u32, id: i64, value: Unknown) -> Result<()> {
    let weak = Pin::weak(env, value.raw())?;
    handles::with(handle, |table: &mut Table| Ok(table.insert(id, weak))).map(drop)
}

#[napi(catch_unwind)]
pub fn weak_get(handle: u32, id: i64) -> Result<Option<sys::napi_value>> {
    handles::with(handle, |table: &mut Table| Ok(table.get(&id).map(Pin::value).filter(|value| !value.is_null())))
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
            let is_alive = !weak.value().is_null();
            gone.extend((!is_alive).then_some(id));
            is_alive
        });
        Ok(gone)
    })
}

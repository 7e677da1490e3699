//! The objects that JS holds by integer handle, one table for each thread.
//!
//! Dropping an object closes it. When a thread ends for any reason, Node runs our cleanup hook,
//! which drops all that are left: that is how a blocked peer learns of a death.
#![allow(unsafe_code)]

use std::any::Any;
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::ptr::null_mut;

use napi::{Env, sys};

use super::values::ask;
use super::view::View;
use super::{Error, Result, internal};
use crate::shm::{Corrupt, Region, Span};

/// Keeps an object from being collected. It must belong to an entry of the table.
pub struct Pin(sys::napi_env, sys::napi_ref);

impl Pin {
    pub fn new(env: Env, value: sys::napi_value) -> Result<Self> {
        Self::with_count(env, value, 1)
    }

    fn with_count(env: Env, value: sys::napi_value, count: u32) -> Result<Self> {
        let reference = ask!(env.raw(), napi_create_reference(value, count) -> null_mut());
        Ok(Self(env.raw(), reference.ok_or_else(|| internal("Could not keep a reference."))?))
    }

    /// Keeps nothing alive.
    pub fn weak(env: Env, value: sys::napi_value) -> Result<Self> {
        Self::with_count(env, value, 0)
    }

    /// Null if a weak one's object has been collected.
    pub fn value(&self) -> sys::napi_value {
        ask!(self.0, napi_get_reference_value(self.1) -> null_mut()).unwrap_or(null_mut())
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        // SAFETY: the reference is ours, and the cleanup hook drops it before its environment goes.
        unsafe { sys::napi_delete_reference(self.0, self.1) };
    }
}

struct Entry {
    /// Declared before the pin, so that it is dropped while its memory is still there.
    object: Box<dyn Any>,
    _pin: Option<Pin>,
    env: sys::napi_env,
}

#[derive(Default)]
struct Table {
    entries: Vec<Option<Entry>>,
    free: Vec<usize>,
    /// The environments with a cleanup hook. Test runners load the addon many times in one thread.
    hooked: Vec<sys::napi_env>,
}

thread_local! {
    // Never dropped with the thread: by then the shared memory may be gone.
    static TABLE: ManuallyDrop<RefCell<Table>> = const {
        ManuallyDrop::new(RefCell::new(Table { entries: Vec::new(), free: Vec::new(), hooked: Vec::new() }))
    };
}

fn with_table<R>(action: impl FnOnce(&mut Table) -> R) -> R {
    TABLE.with(|table| action(&mut table.borrow_mut()))
}

fn add(env: Env, object: Box<dyn Any>, pin: Option<Pin>) -> Result<u32> {
    with_table(|table| {
        if !table.hooked.contains(&env.raw()) {
            env.add_env_cleanup_hook(env.raw(), remove_all).map_err(internal)?;
            table.hooked.push(env.raw());
        }
        let index = table.free.pop().unwrap_or_else(|| {
            table.entries.push(None);
            table.entries.len() - 1
        });
        table.entries[index] = Some(Entry { object, _pin: pin, env: env.raw() });
        Ok(index as u32)
    })
}

pub fn insert<T: Any>(env: Env, object: T) -> Result<u32> {
    add(env, Box::new(object), None)
}

/// Adds an object that lives on the shared memory behind `view`.
pub fn attach<T: Any>(env: Env, view: View, open: impl FnOnce(Region) -> Result<T>) -> Result<u32> {
    let pin = Pin::new(env, view.value)?;
    // SAFETY: our JS passes only views of a SharedArrayBuffer, which cannot be detached, moved or
    // shrunk. The pin keeps it alive for longer than the object, which holds every copy of the span.
    let span = unsafe { Span::from_raw(view.span().as_ptr(), view.span().len()) };
    add(env, Box::new(open(Region::new(span).ok_or(Corrupt)?)?), Some(pin))
}

/// Runs `action`, which must not use another handle, on the object behind a handle.
pub fn with<T: Any, R>(handle: u32, action: impl FnOnce(&mut T) -> Result<R>) -> Result<R> {
    with_table(|table| {
        let entry = table.entries.get_mut(handle as usize).and_then(Option::as_mut);
        let object = entry.and_then(|entry| entry.object.downcast_mut());
        action(object.ok_or_else(|| Error::new("ERR_SYNC_CLOSED", "This object is closed."))?)
    })
}

pub fn remove(handle: u32) {
    with_table(|table| {
        if table.entries.get_mut(handle as usize).and_then(Option::take).is_some() {
            table.free.push(handle as usize);
        }
    });
}

fn remove_all(env: sys::napi_env) {
    with_table(|table| {
        for entry in &mut table.entries {
            entry.take_if(|entry| entry.env == env);
        }
        table.hooked.retain(|&hooked| hooked != env);
        if table.hooked.is_empty() {
            *table = Table::default();
        }
    });
}

//! A JS function that any thread can have called on its event loop.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::{Arc, Mutex, PoisonError};

use napi::bindgen_prelude::{Function, Object};
use napi::{Env, JsValue, sys};

use super::{Result, internal};

/// The address of Node's thread-safe function, until Node has freed it.
type Slot = Mutex<Option<usize>>;

/// It does not keep its thread alive, and at most one call of it is ever queued.
pub struct Listener(Arc<Slot>);

extern "C" fn finalize(_: sys::napi_env, slot: *mut c_void, _: *mut c_void) {
    // SAFETY: this is the count that `new` gave away, and Node finalizes once.
    let slot = unsafe { Arc::from_raw(slot.cast::<Slot>()) };
    *slot.lock().unwrap_or_else(PoisonError::into_inner) = None;
}

impl Listener {
    /// `resource` is what async hooks see.
    pub fn new(env: Env, function: Function<(), ()>, resource: Object) -> Result<Self> {
        let (slot, mut raw) = (Arc::new(Slot::new(None)), null_mut());
        let (name, data) = (env.create_string("unawait").map_err(internal)?.raw(), Arc::into_raw(Arc::clone(&slot)));
        let (env, function, resource, data) = (env.raw(), function.raw(), resource.raw(), data.cast_mut().cast());
        // SAFETY: the values belong to the running call, and `finalize` takes `data` back.
        let status = unsafe {
            sys::napi_create_threadsafe_function(
                env,
                function,
                resource,
                name,
                1,
                1,
                data,
                Some(finalize),
                null_mut(),
                None,
                &mut raw,
            )
        };
        if status != sys::Status::napi_ok {
            return Err(internal("Could not make a thread-safe function."));
        }
        // SAFETY: it was just made, on this thread.
        unsafe { sys::napi_unref_threadsafe_function(env, raw) };
        *slot.lock().unwrap_or_else(PoisonError::into_inner) = Some(raw.expose_provenance());
        Ok(Self(slot))
    }

    /// After `napi_closing`, Node has taken back our use of it.
    fn with(&self, action: impl FnOnce(sys::napi_threadsafe_function) -> sys::napi_status) {
        let mut slot = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        slot.take_if(|raw| action(std::ptr::with_exposed_provenance_mut(*raw)) == sys::Status::napi_closing);
    }

    pub fn call(&self) {
        // SAFETY: the lock keeps `finalize` from returning, and so Node from freeing it.
        self.with(|raw| unsafe {
            sys::napi_call_threadsafe_function(raw, null_mut(), sys::ThreadsafeFunctionCallMode::nonblocking)
        });
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        // SAFETY: as in `call`.
        self.with(|raw| unsafe {
            sys::napi_release_threadsafe_function(raw, sys::ThreadsafeFunctionReleaseMode::release)
        });
    }
}

//! A `Uint8Array` argument, as bytes that another thread may be writing.
#![allow(unsafe_code)]

use std::ptr::null_mut;

use napi::bindgen_prelude::{FromNapiValue, TypeName, ValueType};
use napi::{Status, sys};

use crate::shm::Span;

/// Valid until the native call returns: no JS runs on this thread meanwhile to detach it.
pub struct View {
    pub value: sys::napi_value,
    start: *mut u8,
    len: usize,
}

impl View {
    pub fn span(&self) -> Span<'_> {
        // SAFETY: V8 gave this address and length for an argument of the running call.
        unsafe { Span::from_raw(self.start, self.len) }
    }
}

impl TypeName for View {
    fn type_name() -> &'static str {
        "Uint8Array"
    }

    fn value_type() -> ValueType {
        ValueType::Object
    }
}

impl FromNapiValue for View {
    unsafe fn from_napi_value(env: sys::napi_env, value: sys::napi_value) -> napi::Result<Self> {
        let (mut len, mut start) = (0, null_mut());
        // SAFETY: `env` and `value` belong to the running call, and null outputs are skipped.
        let status = unsafe {
            sys::napi_get_typedarray_info(env, value, null_mut(), &mut len, &mut start, null_mut(), null_mut())
        };
        // The length counts elements, so for any typed array at least that many bytes exist.
        if status == sys::Status::napi_ok {
            Ok(Self { value, start: start.cast(), len: if start.is_null() { 0 } else { len } })
        } else {
            Err(napi::Error::new(Status::InvalidArg, "Expected a Uint8Array"))
        }
    }
}

//! JS values to and from the messages of `simple.rs`. No code of the user's runs: an accessor ends the attempt.
#![allow(unsafe_code)]

use std::ptr::{null, null_mut};

use napi::sys::{self, KeyCollectionMode, KeyConversion, KeyFilter, ValueType, napi_env, napi_value};

use crate::simple::{Item, MOST_VALUES, Reader, Writer};

/// Calls Node-API with the environment first and an output last, and gives that output.
macro_rules! ask {
    ($env:expr, $function:ident($($argument:expr),*) -> $empty:expr) => {{
        let mut output = $empty;
        // SAFETY: `env` and each value belong to the running call, and each pointer comes with its length.
        let status = unsafe { sys::$function($env, $($argument,)* &mut output) };
        (status == sys::Status::napi_ok).then_some(output)
    }};
}
pub(super) use ask;

/// What it takes to tell a plain object from any other.
#[derive(Clone, Copy)]
pub struct Realm {
    pub object_prototype: napi_value,
    /// `__lookupGetter__`.
    pub getter_of: napi_value,
    /// Called on an object without keys, which may be a built-in one in disguise.
    pub is_ordinary: napi_value,
}

pub struct Encoder<'a> {
    pub env: napi_env,
    pub writer: &'a mut Writer,
    /// Without one, only primitives are simple.
    pub realm: &'a dyn Fn() -> Option<Realm>,
    pub values_left: u32,
    pub seen: Vec<napi_value>,
}

impl Encoder<'_> {
    pub fn value(&mut self, value: napi_value) -> Option<()> {
        let env = self.env;
        match ask!(env, napi_typeof(value) -> 0)? {
            ValueType::napi_number => self.writer.number(ask!(env, napi_get_value_double(value) -> 0.0)?),
            ValueType::napi_string => self.string(value)?,
            ValueType::napi_undefined => self.writer.undefined(),
            ValueType::napi_null => self.writer.null(),
            ValueType::napi_boolean => self.writer.boolean(ask!(env, napi_get_value_bool(value) -> false)?),
            ValueType::napi_object => self.object(value)?,
            _ => return None,
        }
        Some(())
    }

    fn string(&mut self, value: napi_value) -> Option<()> {
        let env = self.env;
        self.writer.string(|room| {
            let (start, size) = (room.as_mut_ptr(), room.len());
            ask!(env, napi_get_value_string_utf16(value, start, size) -> 0)
        })
    }

    fn is_same(&self, one: napi_value, other: napi_value) -> bool {
        ask!(self.env, napi_strict_equals(one, other) -> false) == Some(true)
    }

    fn call(&self, function: napi_value, this: napi_value, argument: napi_value) -> Option<napi_value> {
        ask!(self.env, napi_call_function(this, function, 1, &argument) -> null_mut())
    }

    fn keys(&self, object: napi_value) -> Option<(napi_value, u32)> {
        let (filter, conversion) = (KeyFilter::enumerable | KeyFilter::skip_symbols, KeyConversion::keep_numbers);
        let keys = ask!(self.env, napi_get_all_property_names(object, KeyCollectionMode::own_only, filter, conversion) -> null_mut())?;
        Some((keys, ask!(self.env, napi_get_array_length(keys) -> 0)?))
    }

    fn object(&mut self, object: napi_value) -> Option<()> {
        let (env, realm) = (self.env, (self.realm)()?);
        if self.seen.iter().any(|&other| self.is_same(object, other)) {
            return None;
        }
        self.seen.push(object);
        // A proxy is no array here, and has no prototype.
        let length = ask!(env, napi_is_array(object) -> false)?.then(|| ask!(env, napi_get_array_length(object) -> 0));
        let is_plain = match length {
            Some(length) => length? <= self.values_left,
            None => self.is_same(ask!(env, napi_get_prototype(object) -> null_mut())?, realm.object_prototype),
        };
        let (keys, count) = is_plain.then(|| self.keys(object))??;
        self.values_left = self.values_left.checked_sub(count)?;
        match length.flatten() {
            Some(length) if length == count => self.writer.array(length),
            None if count > 0
                || ask!(env, napi_get_value_bool(self.call(realm.is_ordinary, object, object)?) -> false)? =>
            {
                self.writer.object(count)
            }
            _ => return None,
        }
        for index in 0..count {
            let key = ask!(env, napi_get_element(keys, index) -> null_mut())?;
            // An array's keys must all be indices. An object's must not be: it could be a typed array in disguise.
            if length.is_some() {
                ask!(env, napi_get_value_uint32(key) -> 0)?;
            } else {
                self.string(key)?;
            }
            ask!(env, napi_typeof(self.call(realm.getter_of, object, key)?) -> 0)
                .filter(|&found| found == ValueType::napi_undefined)?;
            self.value(ask!(env, napi_get_property(object, key) -> null_mut())?)?;
        }
        Some(())
    }
}

/// Makes the value that begins with `item`. Objects are made only if they are `allowed`.
fn create(env: napi_env, reader: &mut Reader, item: Item, allowed: bool) -> Option<napi_value> {
    match item {
        Item::Int(value) => ask!(env, napi_create_int32(value) -> null_mut()),
        Item::Double(value) => ask!(env, napi_create_double(value) -> null_mut()),
        Item::Undefined => ask!(env, napi_get_undefined() -> null_mut()),
        Item::Null => ask!(env, napi_get_null() -> null_mut()),
        Item::Boolean(value) => ask!(env, napi_get_boolean(value) -> null_mut()),
        Item::Latin1(bytes) => {
            ask!(env, napi_create_string_latin1(bytes.as_ptr().cast(), bytes.len() as _) -> null_mut())
        }
        Item::Utf16(bytes) => {
            let units: Vec<u16> = bytes.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)).collect();
            ask!(env, napi_create_string_utf16(units.as_ptr(), units.len() as _) -> null_mut())
        }
        Item::Array(length) if allowed => create_array(env, reader, length, allowed),
        Item::Object(count) if allowed => {
            // Defined and not assigned, which would run a setter such as `__proto__`.
            let mut properties = Vec::with_capacity(count as usize);
            for _ in 0..count {
                let key = reader.item().filter(|key| matches!(key, Item::Latin1(_) | Item::Utf16(_)))?;
                properties.push(sys::napi_property_descriptor {
                    utf8name: null(),
                    name: create(env, reader, key, false)?,
                    method: None,
                    getter: None,
                    setter: None,
                    value: create_next(env, reader, allowed)?,
                    attributes: sys::PropertyAttributes::writable
                        | sys::PropertyAttributes::enumerable
                        | sys::PropertyAttributes::configurable,
                    data: null_mut(),
                });
            }
            let object = ask!(env, napi_create_object() -> null_mut())?;
            // SAFETY: the values belong to the running call, and the list comes with its length.
            let status = unsafe { sys::napi_define_properties(env, object, properties.len(), properties.as_ptr()) };
            (status == sys::Status::napi_ok).then_some(object)
        }
        Item::Array(_) | Item::Object(_) => None,
    }
}

pub fn create_next(env: napi_env, reader: &mut Reader, allowed: bool) -> Option<napi_value> {
    reader.item().and_then(|item| create(env, reader, item, allowed))
}

pub fn create_array(env: napi_env, reader: &mut Reader, length: u32, allowed: bool) -> Option<napi_value> {
    let array = ask!(env, napi_create_array_with_length(length.min(MOST_VALUES) as usize) -> null_mut())?;
    for index in 0..length {
        let item = create_next(env, reader, allowed)?;
        // SAFETY: both belong to the running call.
        (unsafe { sys::napi_set_element(env, array, index, item) } == sys::Status::napi_ok).then_some(())?;
    }
    Some(array)
}

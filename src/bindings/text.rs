use napi::{Env, JsString};
use napi_derive::napi;

use crate::text;

/// `None` if the text is longer than V8 allows.
fn to_js<'env>(env: &'env Env, text: &str) -> Option<JsString<'env>> {
    if text.is_ascii() {
        return env.create_string_latin1(text.as_bytes()).ok();
    }
    // V8 applies its limit to the bytes of UTF-8, so that would refuse some texts that fit.
    let mut units = vec![0; text.len()];
    let length = encoding_rs::mem::convert_str_to_utf16(text, &mut units);
    env.create_string_utf16(&units[..length]).ok()
}

/// `bytes` is the reader's private copy, so a slice over it is sound.
#[napi(catch_unwind)]
pub fn decode_text<'env>(env: &'env Env, bytes: &[u8], label: String, mime_type: String) -> Option<JsString<'env>> {
    to_js(env, &text::decode(bytes, &label, &mime_type))
}

#[napi(catch_unwind)]
pub fn data_url<'env>(env: &'env Env, bytes: &[u8], mime_type: String) -> Option<JsString<'env>> {
    to_js(env, &text::data_url(bytes, &mime_type))
}

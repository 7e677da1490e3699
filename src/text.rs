//! The text forms of a Blob's bytes, as the File API defines them.

use std::borrow::Cow;

use base64::Engine;
use data_url::mime::Mime;
use encoding_rs::{Encoding, UTF_8};

/// A byte-order mark decides, then the label, then the `charset` of the MIME type, then UTF-8.
pub fn decode<'a>(bytes: &'a [u8], label: &str, mime_type: &str) -> Cow<'a, str> {
    let of_type = || Encoding::for_label(mime_type.parse::<Mime>().ok()?.get_parameter("charset")?.as_bytes());
    Encoding::for_label(label.as_bytes()).or_else(of_type).unwrap_or(UTF_8).decode(bytes).0
}

pub fn data_url(bytes: &[u8], mime_type: &str) -> String {
    let mime_type = if mime_type.is_empty() { "application/octet-stream" } else { mime_type };
    let mut url = format!("data:{mime_type};base64,");
    base64::prelude::BASE64_STANDARD.encode_string(bytes, &mut url);
    url
}

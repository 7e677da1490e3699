//! Headers between JS and hyper.

use futures_util::future::{join, select};
use http::{Extensions, HeaderMap, HeaderName, HeaderValue, Request};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::failure::Failure;

/// Space around a value means nothing in HTTP/1.1, and makes it invalid in HTTP/2.
fn trimmed(value: &str) -> &str {
    value.trim_matches([' ', '\t'])
}

/// Header values are bytes, which Node shows as Latin-1.
pub fn to_headers(pairs: &[(String, String)]) -> Result<HeaderMap, Failure> {
    let mut headers = HeaderMap::new();
    for (name, value) in pairs {
        let bytes: Option<Vec<u8>> = trimmed(value).chars().map(|character| u8::try_from(character).ok()).collect();
        let key = HeaderName::try_from(name)
            .map_err(|_| Failure::new("ERR_INVALID_HTTP_TOKEN", format!("{name:?} is no valid header name.")))?;
        let value = bytes.and_then(|bytes| HeaderValue::from_bytes(&bytes).ok()).ok_or_else(|| {
            Failure::new(
                "ERR_INVALID_CHAR",
                format!("The header {name:?} has a line break or another invalid character."),
            )
        })?;
        headers.try_append(key, value).map_err(|error| Failure::new("ERR_SYNC_TOO_LARGE", error))?;
    }
    Ok(headers)
}

pub fn from_headers(headers: &HeaderMap) -> Vec<(String, String)> {
    let text = |value: &HeaderValue| value.as_bytes().trim_ascii().iter().copied().map(char::from).collect();
    headers.iter().map(|(name, value)| (name.to_string(), text(value))).collect()
}

/// The items of a header that is a list, from all of its lines, in lower case.
pub fn items(headers: &HeaderMap, name: HeaderName) -> Vec<String> {
    let lines = headers.get_all(name).into_iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    lines
        .map(|item| String::from_utf8_lossy(item.trim_ascii()).to_ascii_lowercase())
        .filter(|item| !item.is_empty())
        .collect()
}

/// The extensions that make a request keep the case of these valid names. hyper only ever takes the case
/// from a message that it has read, so it is given one to read.
pub async fn case_of(pairs: &[(String, String)]) -> Option<Extensions> {
    if !pairs.iter().any(|(name, _)| name.contains(char::is_uppercase)) {
        return None;
    }
    let lines: String = pairs.iter().map(|(name, _)| format!("{name}: 0\r\n")).collect();
    let (near, mut far) = tokio::io::duplex(lines.len() + 256);
    let mut builder = hyper::client::conn::http1::Builder::new();
    let handshake = builder.preserve_header_case(true).max_headers(pairs.len()).handshake(TokioIo::new(near));
    let (mut sender, connection) = handshake.await.ok()?;
    let answer = async {
        far.read_u8().await?;
        far.write_all(format!("HTTP/1.1 204\r\n{lines}\r\n").as_bytes()).await
    };
    let running = std::pin::pin!(async {
        let _ = join(answer, connection).await;
        std::future::pending::<()>().await;
    });
    match select(std::pin::pin!(sender.send_request(Request::new(String::new()))), running).await {
        futures_util::future::Either::Left((response, _)) => Some(response.ok()?.into_parts().0.extensions),
        futures_util::future::Either::Right(_) => None,
    }
}

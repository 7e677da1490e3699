//! A private HTTP cache on disk. `http-cache-semantics` makes every decision; this keeps the files.
//!
//! `docs/network.md` gives the format. Whatever goes wrong with a file is a miss, never an error.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::header::{AUTHORIZATION, CACHE_CONTROL, COOKIE, PRAGMA, RANGE, SET_COOKIE, VARY};
use http::{HeaderMap, Method, StatusCode};
use http_cache_semantics::{AfterResponse, BeforeRequest, CacheOptions, CachePolicy};
use reqwest::Request;
use ring::digest::{Context, SHA256};
use serde_json::{Value, json};

use super::client::{from_headers, to_headers};
use super::http::{Exchange, Response};
use crate::failure::Failure;

const MAGIC: &[u8] = b"unawait-http-cache 1\n";

fn sha256<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> String {
    let mut context = Context::new(&SHA256);
    parts.into_iter().for_each(|part| context.update(part));
    context.finish().as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The entry for one URL, as one request sees it.
struct Slot {
    path: PathBuf,
    request: http::request::Parts,
    is_decompressed: bool,
}

impl Slot {
    /// A digest of what a response depends on, so that no credential is stored or shared.
    fn variant(&self, response: &HeaderMap) -> String {
        let varying =
            response.get_all(VARY).iter().filter_map(|value| value.to_str().ok()).flat_map(|list| list.split(','));
        let mut text = vec![u8::from(self.is_decompressed)];
        for name in [AUTHORIZATION.as_str(), COOKIE.as_str()].into_iter().chain(varying.map(str::trim)) {
            self.request.headers.get_all(name).iter().for_each(|value| text.extend([value.as_bytes(), b"\r"].concat()));
            text.push(b'\n');
        }
        sha256([text.as_slice()])
    }

    fn policy(request: &http::request::Parts, response: &Response, time: SystemTime) -> CachePolicy {
        CachePolicy::new_options(request, &head(response), time, CacheOptions { shared: false, ..Default::default() })
    }

    fn load(&self) -> Option<(CachePolicy, Response)> {
        let file = std::fs::read(&self.path).ok()?;
        let (digest, content) = split_line(file.strip_prefix(MAGIC)?)?;
        let (meta, body) = split_line(content).filter(|_| digest == sha256([content]).as_bytes())?;
        let mut meta: Value = serde_json::from_slice(meta).ok()?;
        let headers = to_headers(&serde_json::from_value::<Vec<_>>(meta.get_mut("headers")?.take()).ok()?).ok()?;
        let status = StatusCode::from_u16(meta["status"].as_u64()?.try_into().ok()?).ok()?;
        let time = UNIX_EPOCH.checked_add(Duration::from_millis(meta["time"].as_u64()?))?;
        let response =
            (meta["variant"] == self.variant(&headers)).then(|| Response { status, headers, body: body.to_vec() })?;
        // The variant matches, so this request stands for the one that was answered, but for its directives.
        let mut original = self.request.clone();
        [CACHE_CONTROL, PRAGMA].iter().for_each(|name| _ = original.headers.remove(name));
        Some((Self::policy(&original, &response, time), response))
    }

    /// Written under another name and then renamed, so that no reader meets half an entry.
    fn store(&self, response: &Response) {
        static WRITES: AtomicU64 = AtomicU64::new(0);
        let now = SystemTime::now();
        if !Self::policy(&self.request, response, now).is_storable() {
            return self.remove();
        }
        let time = now.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64;
        let mut headers = response.headers.clone();
        headers.remove(SET_COOKIE);
        let meta = json!({ "status": response.status.as_u16(), "time": time, "variant": self.variant(&headers), "headers": from_headers(&headers) });
        let meta = format!("{meta}\n");
        let digest = sha256([meta.as_bytes(), &response.body]) + "\n";
        let draft = self.path.with_extension(format!("{}-{}.tmp", std::process::id(), WRITES.fetch_add(1, Relaxed)));
        let written = std::fs::File::create(&draft).and_then(|mut file| {
            [MAGIC, digest.as_bytes(), meta.as_bytes(), &response.body].iter().try_for_each(|part| file.write_all(part))
        });
        if written.and_then(|()| std::fs::rename(&draft, &self.path)).is_err() {
            let _ = std::fs::remove_file(&draft);
        }
    }

    fn remove(&self) {
        let _ = std::fs::remove_file(&self.path);
    }
}

fn split_line(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let end = bytes.iter().position(|&byte| byte == b'\n')?;
    Some((&bytes[..end], &bytes[end + 1..]))
}

fn head(response: &Response) -> http::response::Parts {
    let (mut parts, ()) = http::Response::new(()).into_parts();
    (parts.status, parts.headers) = (response.status, response.headers.clone());
    parts
}

pub async fn fetch(
    exchange: &Exchange,
    mut request: Request,
    folder: &Path,
    is_decompressed: bool,
) -> Result<Response, Failure> {
    let (mut parts, ()) = http::Request::new(()).into_parts();
    parts.uri = request.url().as_str().parse().map_err(|error| Failure::new("ERR_INVALID_URL", error))?;
    parts.headers = request.headers().clone();
    let slot = Slot { path: folder.join(sha256([request.url().as_str().as_bytes()])), request: parts, is_decompressed };

    // A request with its own conditions or range wants the server's own answer.
    let is_special = request.headers().keys().any(|name| name == RANGE || name.as_str().starts_with("if-"));
    if request.method() != Method::GET || is_special {
        let changes_resource = !request.method().is_safe();
        return exchange.fetch(request).await.inspect(|response| {
            if changes_resource && response.status.as_u16() < 400 {
                slot.remove();
            }
        });
    }

    let stored = slot.load();
    match stored.as_ref().map(|(policy, _)| policy.before_request(&slot.request, SystemTime::now())) {
        Some(BeforeRequest::Fresh(fresh)) => {
            let body = stored.map(|(_, response)| response.body).unwrap_or_default();
            return exchange.check_size(body.len()).map(|()| Response {
                status: fresh.status,
                headers: fresh.headers,
                body,
            });
        }
        Some(BeforeRequest::Stale { request: conditional, .. }) => *request.headers_mut() = conditional.headers,
        None => {}
    }
    let mut response = exchange.fetch(request).await?;
    if let Some((policy, mut kept)) = stored.filter(|_| response.status == StatusCode::NOT_MODIFIED) {
        if let AfterResponse::NotModified(_, updated) =
            policy.after_response(&slot.request, &head(&response), SystemTime::now())
        {
            kept.headers = updated.headers;
        }
        exchange.check_size(kept.body.len())?;
        response = kept;
    }
    slot.store(&response);
    Ok(response)
}

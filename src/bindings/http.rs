use std::cell::RefCell;
use std::time::Duration;

use napi::Env;
use napi_derive::napi;

use super::view::View;
use super::{Error, Result, handles};
use crate::net::Job;
use crate::net::client::{Settings, from_headers, to_headers};
use crate::net::http::{Exchange, Response};
use crate::shm::{Spinner, Wait};

#[napi(object, object_to_js = false)]
pub struct HttpRequest {
    pub method: String,
    pub url: String,
    pub headers: Vec<(String, String)>,
    pub ca: String,
    pub gzip: bool,
    pub proxy: Option<String>,
    pub no_proxy: String,
    pub cache_folder: Option<String>,
    pub max_response_size: f64,
    pub socket_timeout: Option<u32>,
}

#[napi(object, object_from_js = false)]
pub struct HttpHead {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub length: f64,
}

struct Pending {
    job: Job<Response>,
    body: Vec<u8>,
}

thread_local! {
    /// It outlives each request, because it learns from them.
    static SPINNER: RefCell<Spinner> = RefCell::default();
}

#[napi(catch_unwind)]
pub fn http_start(env: Env, options: HttpRequest, body: View) -> Result<u32> {
    let HttpRequest { ca, gzip, proxy, no_proxy, .. } = options;
    let client = Settings { ca, decompresses: gzip, is_for_upgrade: false, proxy, no_proxy }.client()?;
    let method = options
        .method
        .parse()
        .map_err(|_| Error::new("ERR_INVALID_HTTP_TOKEN", "The method is no valid HTTP token."))?;
    let mut builder = client.request(method, options.url).headers(to_headers(&options.headers)?);
    if !body.span().is_empty() {
        builder = builder.body(body.span().to_vec());
    }
    let request = builder.build().map_err(crate::failure::Failure::from)?;
    let patience = options.socket_timeout.map(|millis| Duration::from_millis(millis.into()));
    let exchange = Exchange { client, most: options.max_response_size as usize, patience };
    let job = Job::start(exchange.run(request, options.cache_folder.map(|folder| (folder.into(), gzip))))?;
    handles::insert(env, Pending { job, body: Vec::new() })
}

#[napi(catch_unwind)]
pub fn http_wait(handle: u32, wait: f64) -> Result<Option<HttpHead>> {
    handles::with(handle, |pending: &mut Pending| {
        let response = SPINNER.with_borrow_mut(|spinner| pending.job.wait(Wait::from_millis(wait), spinner))?;
        Ok(response.map(|Response { status, headers, body }| {
            pending.body = body;
            HttpHead { status: status.as_u16(), headers: from_headers(&headers), length: pending.body.len() as f64 }
        }))
    })
}

/// Copied, because Node frees an external buffer only on its event loop, which may never turn.
#[napi(catch_unwind)]
pub fn http_body(handle: u32, target: View) -> Result<()> {
    handles::with(handle, |pending: &mut Pending| {
        target.span().fill(&pending.body);
        Ok(())
    })
}

use napi::Env;
use napi_derive::napi;
use tokio_tungstenite::tungstenite::Message;

use super::http::Destination;
use super::view::View;
use super::{CLOSED, Error, NOTHING, Result, handles};
use crate::failure::Failure;
use crate::net::Job;
use crate::net::websocket::{Received, Socket};
use crate::shm::{Spinner, Wait};

struct Connection {
    socket: Socket,
    /// The message that `socket_receive` has announced. It is put back if JS is interrupted before it takes it.
    announced: Option<Message>,
}

fn with_socket<R>(handle: u32, action: impl FnOnce(&mut Socket) -> R) -> Result<R> {
    handles::with(handle, |connection: &mut Connection| Ok(action(&mut connection.socket)))
}

/// Gives the handle of the attempt.
#[napi(catch_unwind)]
pub fn socket_connect(env: Env, destination: Destination, most: u32) -> Result<u32> {
    let (client, request) = destination.prepare(false)?;
    handles::insert(env, Job::start(async move { Socket::connect(client, request.await, most as usize).await })?)
}

/// The handle of the socket and its subprotocol, once the attempt has succeeded.
#[napi(catch_unwind)]
pub fn socket_connected(env: Env, attempt: u32, wait: f64) -> Result<Option<(u32, String)>> {
    let finish = |job: &mut Job<Socket>| Ok(job.wait(Wait::from_millis(wait), &mut Spinner::default())?);
    let Some(socket) = handles::with(attempt, finish)? else { return Ok(None) };
    let protocol = socket.protocol.clone();
    Ok(Some((handles::insert(env, Connection { socket, announced: None })?, protocol)))
}

#[napi(catch_unwind)]
pub fn socket_flush(handle: u32, wait: f64) -> Result<bool> {
    Ok(with_socket(handle, |socket| socket.flush(Wait::from_millis(wait)))??)
}

#[napi(catch_unwind)]
pub fn socket_send_text(handle: u32, text: String) -> Result<bool> {
    with_socket(handle, |socket| socket.send(Message::text(text)))
}

#[napi(catch_unwind)]
pub fn socket_send_bytes(handle: u32, bytes: View) -> Result<bool> {
    let bytes = bytes.span().try_to_vec().map_err(Failure::from)?;
    with_socket(handle, |socket| socket.send(Message::binary(bytes)))
}

#[napi(catch_unwind)]
pub fn socket_send_close(handle: u32, code: u16, reason: String) -> Result<bool> {
    with_socket(handle, |socket| socket.send_close(code, reason))
}

#[napi(catch_unwind)]
pub fn socket_look_for(handle: u32, pattern: Option<String>) -> Result<()> {
    let invalid = |error| Error::new("ERR_INVALID_ARG_VALUE", format!("'match' cannot be used: {error}"));
    let pattern = pattern.map(|json| serde_json::from_str(&json)).transpose().map_err(invalid)?;
    handles::with(handle, |Connection { socket, announced }: &mut Connection| {
        announced.take().into_iter().for_each(|message| socket.put_back(message));
        socket.look_for(pattern);
        Ok(())
    })
}

/// Twice the length of the next message, plus 1 if it is text. `socket_take` copies it.
#[napi(catch_unwind)]
pub fn socket_receive(handle: u32, wait: f64) -> Result<f64> {
    handles::with(handle, |connection: &mut Connection| match connection.socket.receive(Wait::from_millis(wait)) {
        None => Ok(NOTHING.into()),
        Some(Received::Ended) => Ok(CLOSED.into()),
        Some(Received::Full) => Err(Error::new(
            "ERR_SYNC_QUEUE_FULL",
            "The reply cannot arrive, because the socket's queue is full of other messages. Take them with receive().",
        )),
        Some(Received::Message(message)) => {
            let status = 2 * message.len() + usize::from(message.is_text());
            connection.announced = Some(message);
            Ok(status as f64)
        }
    })
}

#[napi(catch_unwind)]
pub fn socket_take(handle: u32, target: View) -> Result<()> {
    handles::with(handle, |connection: &mut Connection| {
        target.span().fill(&connection.announced.take().map(Message::into_data).unwrap_or_default());
        Ok(())
    })
}

/// The close code and reason, once the connection has ended.
#[napi(catch_unwind)]
pub fn socket_ending(handle: u32) -> Result<Option<(u16, String)>> {
    with_socket(handle, |socket| socket.ending())
}

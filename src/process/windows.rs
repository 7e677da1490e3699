//! What pipes and processes need from Windows. `unix.rs` documents these functions.
//!
//! Anonymous pipes can be neither waited on nor written without blocking, so reading polls, and
//! every write is left to the outlet's thread.
#![allow(unsafe_code)]

use std::io::{self, PipeReader, PipeWriter, Read};
use std::os::windows::io::{AsHandle, AsRawHandle, FromRawHandle, OwnedHandle, RawHandle};
use std::os::windows::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::ptr::null_mut;
use std::time::{Duration, Instant};

use super::Spawn;
use crate::shm::Span;

const INHERIT: u32 = 1;
const CREATE_NO_WINDOW: u32 = 0x0800_0000;

#[link(name = "kernel32")]
unsafe extern "system" {
    fn PeekNamedPipe(pipe: RawHandle, _: *mut u8, _: u32, _: *mut u32, available: *mut u32, _: *mut u32) -> i32;
    fn SetHandleInformation(handle: RawHandle, mask: u32, flags: u32) -> i32;
}

pub fn adopt(_pipe: impl AsHandle) {}

pub fn widen(_pipe: impl AsHandle) {}

fn has_news(pipe: &PipeReader) -> bool {
    let mut available = 0;
    // SAFETY: the handle is open, and the only output that is not null is a valid word.
    let is_open = unsafe { PeekNamedPipe(pipe.as_raw_handle(), null_mut(), 0, null_mut(), &mut available, null_mut()) };
    is_open == 0 || available > 0
}

pub fn read_now(mut pipe: &PipeReader, target: Span) -> io::Result<usize> {
    if !has_news(pipe) {
        return Err(io::ErrorKind::WouldBlock.into());
    }
    let mut bytes = vec![0; target.len().min(1 << 16)];
    pipe.read(&mut bytes).inspect(|&count| target.fill(&bytes[..count]))
}

pub fn write_now(_pipe: &PipeWriter, _bytes: Span) -> io::Result<usize> {
    Err(io::ErrorKind::WouldBlock.into())
}

pub fn is_readable<'a>(pipes: impl Iterator<Item = &'a PipeReader>, limit: Option<Duration>) -> bool {
    let (pipes, start): (Vec<_>, _) = (pipes.collect(), Instant::now());
    while !pipes.iter().any(|pipe| has_news(pipe)) {
        if limit.is_some_and(|limit| start.elapsed() >= limit) {
            return false;
        }
        std::thread::sleep((start.elapsed() / 4).min(Duration::from_millis(20)));
    }
    true
}

pub fn is_writable(_pipe: &PipeWriter, _limit: Duration) -> bool {
    false
}

pub fn configure(command: &mut Command, spawn: &Spawn, passed: Option<&PipeWriter>) -> usize {
    for argument in &spawn.args {
        if spawn.is_verbatim {
            command.raw_arg(argument)
        } else {
            command.arg(argument)
        };
    }
    if spawn.is_hidden {
        command.creation_flags(CREATE_NO_WINDOW);
    }
    let Some(handle) = passed.map(AsRawHandle::as_raw_handle) else { return 0 };
    // SAFETY: the handle is open.
    unsafe { SetHandleInformation(handle, INHERIT, INHERIT) };
    handle as usize
}

pub fn kill(child: &mut Child, signal: i32) {
    if signal != 0 {
        let _ = child.kill();
    }
}

pub fn signal_of(_status: ExitStatus) -> Option<i32> {
    None
}

pub fn take_parent_pipes(passed: Option<usize>) -> io::Result<(PipeReader, PipeWriter)> {
    let output = match passed {
        // SAFETY: the parent left this handle open for us alone, and we are called once.
        Some(number) => unsafe { OwnedHandle::from_raw_handle(number as RawHandle) }.try_clone()?,
        None => io::stdout().as_handle().try_clone_to_owned()?,
    };
    Ok((io::stdin().as_handle().try_clone_to_owned()?.into(), output.into()))
}

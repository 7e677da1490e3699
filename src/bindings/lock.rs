use napi::Env;
use napi_derive::napi;

use super::view::View;
use super::{Error, NOTHING, Result, handles};
use crate::lock::{HEADER, Lock, Locked, VERSION};
use crate::shm::Wait;

#[napi]
pub const LOCK_HEADER_BYTES: u32 = HEADER as u32;
#[napi]
pub const VERSION_OFFSET: u32 = VERSION as u32;

#[napi(catch_unwind)]
pub fn lock_open(env: Env, memory: View, thread: u32) -> Result<u32> {
    handles::attach(env, memory, |region| Ok(Lock::open(region, thread)?))
}

/// 0 if the lock was taken, 1 if its last holder had died, and `NOTHING` if it was not taken.
#[napi(catch_unwind)]
pub fn lock_acquire(handle: u32, wait: f64) -> Result<i32> {
    handles::with(handle, |lock: &mut Lock| match lock.lock(Wait::from_millis(wait)) {
        Locked::Yes => Ok(0),
        Locked::Abandoned => Ok(1),
        Locked::Twice if wait > 0.0 => {
            Err(Error::new("ERR_SYNC_DEADLOCK", "This thread holds the lock already, so it would wait for itself."))
        }
        Locked::No | Locked::Twice => Ok(NOTHING),
    })
}

#[napi(catch_unwind)]
pub fn lock_release(handle: u32, is_abandoned: bool) -> Result<bool> {
    handles::with(handle, |lock: &mut Lock| Ok(lock.unlock(is_abandoned)))
}

#[napi(catch_unwind)]
pub fn state_store(handle: u32, bytes: View, length: u32) -> Result<Option<u32>> {
    handles::with(handle, |lock: &mut Lock| Ok(lock.store(bytes.span().part(0, length as usize))))
}

/// The version and the length.
#[napi(catch_unwind)]
pub fn state_load(handle: u32, target: View) -> Result<Option<[u32; 2]>> {
    handles::with(handle, |lock: &mut Lock| {
        Ok(lock.load(target.span())?.map(|(version, length)| [version, length as u32]))
    })
}

#[napi(catch_unwind)]
pub fn state_wait(handle: u32, seen: u32, wait: f64) -> Result<bool> {
    handles::with(handle, |lock: &mut Lock| Ok(lock.wait_for_change(seen, Wait::from_millis(wait))))
}

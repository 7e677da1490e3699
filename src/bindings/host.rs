//! What the dynamic linker knows: our own file, and functions of Node that Node-API 9 does not offer.
//!
//! The functions are looked up by name, so that the addon still loads where one is missing. JS reaches them
//! only on Node itself: other runtimes export stubs under the same names, which abort.
#![allow(unsafe_code)]

#[cfg(unix)]
use libloading::os::unix::Library;
#[cfg(windows)]
use {libloading::os::windows::Library, windows_sys::Win32::System::LibraryLoader as loader};

/// # Safety
/// `F` must be the function's type.
pub unsafe fn function<F: Copy>(name: &str) -> Option<F> {
    #[cfg(unix)]
    let node = Library::this();
    #[cfg(windows)]
    let node = Library::this().ok()?;
    // SAFETY: the caller vouches for the type, and the executable is never unloaded.
    unsafe { node.get::<F>(name) }.ok().map(|symbol| *symbol)
}

/// Node-API only knows `module.filename`, which a bundler's module does not have.
#[cfg(unix)]
pub fn own_file() -> Option<String> {
    // SAFETY: all of its fields are pointers, which may be null.
    let mut info: libc::Dl_info = unsafe { std::mem::zeroed() };
    // SAFETY: the address is only looked up.
    let is_known = unsafe { libc::dladdr(own_file as *const _, &mut info) } != 0 && !info.dli_fname.is_null();
    // SAFETY: the name is a C string that lasts as long as we are loaded.
    is_known.then(|| unsafe { std::ffi::CStr::from_ptr(info.dli_fname) }.to_string_lossy().into_owned())
}

/// Keeps the addon loaded for good. Node unloads it with the last thread that loaded it, while ours may still run.
#[cfg(unix)]
pub fn pin() {
    if let Some(file) = own_file() {
        // SAFETY: it is loaded already, so no code runs.
        std::mem::forget(unsafe {
            Library::open(Some(file), libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE)
        });
    }
}

#[cfg(windows)]
pub fn own_file() -> Option<String> {
    let mut name = vec![0; 1 << 15];
    // SAFETY: the buffer is writable for its length.
    let length = unsafe { loader::GetModuleFileNameW(pin()?, name.as_mut_ptr(), name.len() as u32) };
    (length > 0).then(|| String::from_utf16_lossy(&name[..length as usize]))
}

#[cfg(windows)]
pub fn pin() -> Option<windows_sys::Win32::Foundation::HMODULE> {
    let flags = loader::GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | loader::GET_MODULE_HANDLE_EX_FLAG_PIN;
    let mut module = std::ptr::null_mut();
    // SAFETY: the address is only looked up, and the output is writable.
    (unsafe { loader::GetModuleHandleExW(flags, own_file as *const u16, &mut module) } != 0).then_some(module)
}

//! Keeps the cache's folder within its limit. The entries that were used longest ago go first.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::SystemTime;

use super::lock;

/// A small file still takes a block.
fn on_disk(size: u64) -> u64 {
    size.next_multiple_of(4096)
}

pub fn fits(size: usize, limit: u64) -> bool {
    on_disk(size as u64) <= limit
}

pub fn mark_used(entry: &Path) {
    let _ = File::options().write(true).open(entry).and_then(|file| file.set_modified(SystemTime::now()));
}

/// Call after each store. The folder is listed only when this process may have filled it.
pub fn note_stored(entry: &Path, size: usize, limit: u64) {
    static ROOM: Mutex<Option<(PathBuf, u64, u64)>> = Mutex::new(None);
    let (Some(folder), mut known) = (entry.parent(), lock(&ROOM)) else { return };
    let room = known.take().filter(|(of, under, _)| of == folder && *under == limit).map(|(.., room)| room);
    let room = room.and_then(|room| room.checked_sub(on_disk(size as u64)));
    *known = Some((folder.to_owned(), limit, room.unwrap_or_else(|| evict(folder, entry, limit))));
}

/// Gives the room that is left.
fn evict(folder: &Path, newest: &Path, limit: u64) -> u64 {
    let describe = |entry: fs::DirEntry| {
        let is_ours = entry.file_name().as_encoded_bytes().get(..64)?.iter().all(u8::is_ascii_hexdigit);
        let metadata = entry.metadata().ok().filter(|_| is_ours)?;
        Some((metadata.modified().ok()?, on_disk(metadata.len()), entry.path()))
    };
    let mut entries: Vec<_> = fs::read_dir(folder).into_iter().flatten().flatten().filter_map(describe).collect();
    let mut total: u64 = entries.iter().map(|(_, size, _)| size).sum();
    // Going well below the limit puts off the next listing.
    let goal = if total > limit { limit - limit / 10 } else { limit };
    entries.sort();
    for (_, size, path) in entries {
        if total > goal && path != newest && fs::remove_file(path).is_ok() {
            total -= size;
        }
    }
    limit.saturating_sub(total)
}

//! A pool's one queue of tasks, from which idle workers take.
//!
//! The lock makes taking a task and recording who took it one step, so a worker that dies at any
//! moment is known to have had exactly these tasks. It also makes finding the queue empty and
//! asking to be woken one step, so no push goes unnoticed.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};

struct Task {
    id: u32,
    bytes: Vec<u8>,
    pushed: Instant,
}

struct Taken {
    worker: u32,
    /// `None` once the task has finished.
    since: Option<Instant>,
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub started: u64,
    pub finished: u64,
    pub waiting: Duration,
    pub running: Duration,
}

#[derive(Default)]
struct Books {
    /// Tasks that were taken, until the pool has their answer.
    taken: HashMap<u32, Taken>,
    /// Tasks that are still in the channel, to be skipped.
    cancelled: HashSet<u32>,
    /// The workers that may take tasks.
    members: HashSet<u32>,
    /// The workers to wake. The last is woken first, so that spare ones stay idle and can be retired.
    hungry: Vec<u32>,
    totals: Totals,
}

pub struct Queue {
    sender: Sender<Task>,
    receiver: Receiver<Task>,
    books: Mutex<Books>,
}

impl Default for Queue {
    fn default() -> Self {
        let (sender, receiver) = unbounded();
        Self { sender, receiver, books: Mutex::default() }
    }
}

impl Queue {
    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds a task, and names a worker that has to be woken for it.
    pub fn push(&self, id: u32, bytes: Vec<u8>) -> Option<u32> {
        self.sender.send(Task { id, bytes, pushed: Instant::now() }).expect("the queue holds its receiver");
        self.books().hungry.pop()
    }

    pub fn is_empty(&self) -> bool {
        self.receiver.is_empty()
    }

    /// The next task's bytes. If there is none, the next push names this worker if it `asks_to_be_woken`.
    pub fn take(&self, worker: u32, asks_to_be_woken: bool) -> Option<Vec<u8>> {
        let mut books = self.books();
        if !books.members.contains(&worker) {
            return None;
        }
        let task = self.receiver.try_iter().find(|task| !books.cancelled.remove(&task.id));
        if task.is_some() || asks_to_be_woken {
            books.hungry.retain(|&other| other != worker);
        }
        let Some(task) = task else {
            books.hungry.extend(asks_to_be_woken.then_some(worker));
            return None;
        };
        let now = Instant::now();
        books.taken.insert(task.id, Taken { worker, since: Some(now) });
        books.totals.started += 1;
        books.totals.waiting += now - task.pushed;
        Some(task.bytes)
    }

    /// Stops a task's clock.
    pub fn finish(&self, id: u32) {
        let mut books = self.books();
        if let Some(since) = books.taken.get_mut(&id).and_then(|taken| taken.since.take()) {
            books.totals.finished += 1;
            books.totals.running += since.elapsed();
        }
    }

    /// Keeps a task from being taken. False if it has been.
    pub fn cancel(&self, id: u32) -> bool {
        let mut books = self.books();
        !books.taken.contains_key(&id) && books.cancelled.insert(id)
    }

    /// Ends the record of a task that was taken. Names its worker if it is still running.
    pub fn forget(&self, id: u32) -> Option<u32> {
        let taken = self.books().taken.remove(&id)?;
        taken.since.map(|_| taken.worker)
    }

    /// Lets a worker take tasks, or stops it from taking more.
    pub fn admit(&self, worker: u32, is_admitted: bool) {
        let mut books = self.books();
        if is_admitted {
            books.members.insert(worker);
        } else {
            books.members.remove(&worker);
            books.hungry.retain(|&other| other != worker);
        }
    }

    pub fn tasks_of(&self, worker: u32) -> Vec<u32> {
        self.books().taken.iter().filter(|(_, taken)| taken.worker == worker).map(|(&id, _)| id).collect()
    }

    /// How many tasks are queued, and the totals so far.
    pub fn stats(&self) -> (usize, Totals) {
        let books = self.books();
        (self.receiver.len().saturating_sub(books.cancelled.len()), books.totals)
    }
}

#[cfg(test)]
mod tests {
    use super::Queue;

    #[test]
    fn a_push_names_a_hungry_worker_once_and_a_cancelled_task_is_skipped() {
        let queue = Queue::default();
        queue.admit(7, true);
        assert_eq!(queue.take(7, true), None);
        assert_eq!([queue.push(1, vec![1]), queue.push(2, vec![2])], [Some(7), None]);
        assert!(queue.cancel(1));
        assert_eq!((queue.stats().0, queue.take(8, true), queue.take(7, true)), (1, None, Some(vec![2])));
        assert_eq!((queue.tasks_of(7), queue.forget(2)), (vec![2], Some(7)));
    }
}

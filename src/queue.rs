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
    /// The workers that may take tasks, each with how many it runs.
    members: HashMap<u32, u32>,
    /// The workers to wake. The last is woken first, so that spare ones stay idle and can be retired.
    idle: Vec<u32>,
    totals: Totals,
}

impl Books {
    /// Gives the worker of a task that was still running.
    fn finish(&mut self, id: u32) -> Option<(u32, Instant)> {
        let taken = self.taken.get_mut(&id)?;
        let since = taken.since.take()?;
        self.members.entry(taken.worker).and_modify(|running| *running -= 1);
        Some((taken.worker, since))
    }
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
        self.books().idle.pop()
    }

    pub fn is_empty(&self) -> bool {
        self.receiver.is_empty()
    }

    /// The next task's bytes, if the worker runs fewer than `places`. If there is none, the next push
    /// names this worker if it `asks_to_be_woken`.
    pub fn take(&self, worker: u32, places: u32, asks_to_be_woken: bool) -> Option<Vec<u8>> {
        let mut books = self.books();
        if *books.members.get(&worker)? >= places {
            return None;
        }
        let task = self.receiver.try_iter().find(|task| !books.cancelled.remove(&task.id));
        if task.is_some() || asks_to_be_woken {
            books.idle.retain(|&other| other != worker);
        }
        let Some(task) = task else {
            books.idle.extend(asks_to_be_woken.then_some(worker));
            return None;
        };
        let now = Instant::now();
        books.taken.insert(task.id, Taken { worker, since: Some(now) });
        books.members.entry(worker).and_modify(|running| *running += 1);
        books.totals.started += 1;
        books.totals.waiting += now - task.pushed;
        Some(task.bytes)
    }

    /// Stops a task's clock, and frees its place.
    pub fn finish(&self, id: u32) {
        let mut books = self.books();
        if let Some((_, since)) = books.finish(id) {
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
        let mut books = self.books();
        let running = books.finish(id);
        books.taken.remove(&id);
        running.map(|(worker, _)| worker)
    }

    pub fn taker_of(&self, id: u32) -> Option<u32> {
        self.books().taken.get(&id).map(|taken| taken.worker)
    }

    /// Lets a worker take tasks, or stops it from taking more.
    pub fn admit(&self, worker: u32, is_admitted: bool) {
        let mut books = self.books();
        if is_admitted {
            books.members.insert(worker, 0);
        } else {
            books.members.remove(&worker);
            books.idle.retain(|&other| other != worker);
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
    fn a_push_names_an_idle_worker_once_and_a_cancelled_task_is_skipped() {
        let queue = Queue::default();
        queue.admit(7, true);
        assert_eq!(queue.take(7, 1, true), None);
        assert_eq!([queue.push(1, vec![1]), queue.push(2, vec![2])], [Some(7), None]);
        assert!(queue.cancel(1));
        assert_eq!((queue.stats().0, queue.take(8, 1, true), queue.take(7, 1, true)), (1, None, Some(vec![2])));
        assert_eq!((queue.push(3, vec![3]), queue.take(7, 1, true)), (None, None));
        assert_eq!((queue.tasks_of(7), queue.forget(2)), (vec![2], Some(7)));
        assert_eq!((queue.take(7, 1, true), queue.taker_of(3)), (Some(vec![3]), Some(7)));
    }
}

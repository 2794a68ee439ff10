//! The blocks that a scan has yet to deliver, cut into requests as it goes.

use std::{collections::VecDeque, ops::RangeInclusive};

use super::{Order, length};
use crate::{Log, task::Task};

/// The ranges that are left, in the scan's order.
#[derive(Debug)]
pub(super) struct Queue {
    order: Order,
    chunks: VecDeque<Chunk>,
}

#[derive(Debug)]
pub(super) struct Chunk {
    pub(super) blocks: RangeInclusive<u64>,
    /// A task, so that it goes on while the caller works on an earlier batch.
    pub(super) request: Option<Task<Vec<Log>>>,
}

impl Queue {
    /// `parts` must be in ascending order.
    pub(super) fn new(mut parts: Vec<RangeInclusive<u64>>, order: Order) -> Self {
        if order == Order::NewestFirst {
            parts.reverse();
        }
        let chunks = parts
            .into_iter()
            .filter(|part| !part.is_empty())
            .map(|blocks| Chunk {
                blocks,
                request: None,
            });
        Self {
            order,
            chunks: chunks.collect(),
        }
    }

    pub(super) fn blocks_left(&self) -> u64 {
        self.chunks.iter().map(|chunk| length(&chunk.blocks)).sum()
    }

    /// The number of blocks in the longest chunk that has been requested.
    pub(super) fn longest_request(&self) -> u64 {
        let requested = self.chunks.iter().filter(|chunk| chunk.request.is_some());
        requested
            .map(|chunk| length(&chunk.blocks))
            .max()
            .unwrap_or(0)
    }

    pub(super) fn get(&mut self, index: usize) -> Option<&mut Chunk> {
        self.chunks.get_mut(index)
    }

    pub(super) fn pop(&mut self) {
        self.chunks.pop_front();
    }

    /// Resizes the chunk at `index`, which must not be requested yet, to at most `span` blocks. It
    /// first merges the adjacent unrequested chunks after it, and then splits off the excess.
    /// Returns its blocks.
    pub(super) fn cut(&mut self, index: usize, span: u64) -> RangeInclusive<u64> {
        let (mut first, mut last) = self.chunks[index].blocks.clone().into_inner();
        let can_merge = |chunk: &Chunk, first: u64, last: u64| {
            chunk.request.is_none()
                && (chunk.blocks.end() + 1 == first || last + 1 == *chunk.blocks.start())
        };
        while self
            .chunks
            .get(index + 1)
            .is_some_and(|next| can_merge(next, first, last))
        {
            let next = &self.chunks[index + 1].blocks;
            first = first.min(*next.start());
            last = last.max(*next.end());
            self.chunks.remove(index + 1);
        }
        self.chunks[index].blocks = first..=last;
        if span <= last - first {
            let (taken, rest) = match self.order {
                Order::OldestFirst => (first..=first + (span - 1), first + span..=last),
                Order::NewestFirst => (last - (span - 1)..=last, first..=last - span),
            };
            self.chunks[index].blocks = taken;
            self.chunks.insert(
                index + 1,
                Chunk {
                    blocks: rest,
                    request: None,
                },
            );
        }
        self.chunks[index].blocks.clone()
    }

    pub(super) fn set_request(&mut self, index: usize, request: Task<Vec<Log>>) {
        self.chunks[index].request = Some(request);
    }

    pub(super) fn cancel_requests(&mut self) {
        self.chunks
            .iter_mut()
            .for_each(|chunk| chunk.request = None);
    }

    /// Drops the blocks before `block`. A chunk that is requested and reaches `block` stays whole.
    pub(super) fn skip_before(&mut self, block: u64) {
        self.chunks.retain(|chunk| *chunk.blocks.end() >= block);
        for chunk in self
            .chunks
            .iter_mut()
            .filter(|chunk| chunk.request.is_none())
        {
            chunk.blocks = block.max(*chunk.blocks.start())..=*chunk.blocks.end();
        }
    }
}

//! The blocks that a scan has yet to deliver, cut into requests as it goes.

use std::{collections::VecDeque, ops::RangeInclusive};

use super::{Order, length};
use crate::{Log, task::Task};

/// In the scan's order.
#[derive(Debug)]
pub(super) struct Queue {
    order: Order,
    pieces: VecDeque<Piece>,
}

#[derive(Debug)]
pub(super) struct Piece {
    pub(super) blocks: RangeInclusive<u64>,
    /// A task, so that it goes on while the caller works on an earlier batch.
    pub(super) request: Option<Task<Vec<Log>>>,
}

impl Queue {
    /// `parts` ascend.
    pub(super) fn new(mut parts: Vec<RangeInclusive<u64>>, order: Order) -> Self {
        if order == Order::NewestFirst {
            parts.reverse();
        }
        let pieces = parts.into_iter().filter(|part| !part.is_empty()).map(|blocks| Piece { blocks, request: None });
        Self { order, pieces: pieces.collect() }
    }

    pub(super) fn blocks_left(&self) -> u64 {
        self.pieces.iter().map(|piece| length(&piece.blocks)).sum()
    }

    /// The length of the longest piece that is asked for.
    pub(super) fn longest_request(&self) -> u64 {
        let asked = self.pieces.iter().filter(|piece| piece.request.is_some());
        asked.map(|piece| length(&piece.blocks)).max().unwrap_or(0)
    }

    pub(super) fn get(&mut self, index: usize) -> Option<&mut Piece> {
        self.pieces.get_mut(index)
    }

    pub(super) fn pop(&mut self) {
        self.pieces.pop_front();
    }

    /// Makes the piece at `index`, which is not asked for, as near to `span` blocks as its neighbours allow.
    pub(super) fn cut(&mut self, index: usize, span: u64) -> &mut Piece {
        let (mut first, mut last) = self.pieces[index].blocks.clone().into_inner();
        let joins = |piece: &Piece, first: u64, last: u64| {
            piece.request.is_none() && (piece.blocks.end() + 1 == first || last + 1 == *piece.blocks.start())
        };
        while self.pieces.get(index + 1).is_some_and(|next| joins(next, first, last)) {
            let next = &self.pieces[index + 1].blocks;
            first = first.min(*next.start());
            last = last.max(*next.end());
            self.pieces.remove(index + 1);
        }
        self.pieces[index].blocks = first..=last;
        if span <= last - first {
            let (taken, rest) = match self.order {
                Order::OldestFirst => (first..=first + (span - 1), first + span..=last),
                Order::NewestFirst => (last - (span - 1)..=last, first..=last - span),
            };
            self.pieces[index].blocks = taken;
            self.pieces.insert(index + 1, Piece { blocks: rest, request: None });
        }
        &mut self.pieces[index]
    }

    pub(super) fn cancel_requests(&mut self) {
        self.pieces.iter_mut().for_each(|piece| piece.request = None);
    }

    /// Drops what is not yet asked for of the blocks before `block`.
    pub(super) fn skip_before(&mut self, block: u64) {
        self.pieces.retain(|piece| *piece.blocks.end() >= block);
        for piece in self.pieces.iter_mut().filter(|piece| piece.request.is_none()) {
            piece.blocks = block.max(*piece.blocks.start())..=*piece.blocks.end();
        }
    }
}

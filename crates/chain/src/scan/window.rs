//! How many blocks a node will search in one request, learned from what it accepts and refuses.

const MIN_SUCCESSES_TO_GROW: u32 = 4;
const MAX_SUCCESSES_TO_GROW: u32 = 64;

#[derive(Debug)]
pub(crate) struct Window {
    /// What to ask for next.
    span: u64,
    /// The largest span that is known to work; 0 if none is.
    accepted: u64,
    /// The largest that has ever worked.
    largest: u64,
    /// The smallest span that is known to fail.
    refused: Option<u64>,
    /// The value of `refused` before a doubled span was tried. It is restored if that span fails
    /// too, so that the cap need not be searched for again.
    refused_before: Option<u64>,
    /// Whether `span` is the node's own suggestion, not yet tried.
    suggested: bool,
    /// Successes since the last refusal or the last try of a doubled span.
    successes: u32,
    /// How many successes it takes to try a doubled span. That is worth trying, because a refusal
    /// may have been caused by one stretch of dense logs.
    successes_to_grow: u32,
}

impl Default for Window {
    fn default() -> Self {
        Self {
            span: u64::MAX,
            accepted: 0,
            largest: 0,
            refused: None,
            refused_before: None,
            suggested: false,
            successes: 0,
            successes_to_grow: MIN_SUCCESSES_TO_GROW,
        }
    }
}

impl Window {
    pub(crate) fn span(&self) -> u64 {
        self.span
    }

    /// [`span`](Self::span) and [`safe_span`](Self::safe_span), read under one lock.
    pub(crate) fn spans(&self) -> (u64, u64) {
        (self.span, self.safe_span())
    }

    /// The span that many requests at once may use. It is 0 while the cap is being searched for.
    fn safe_span(&self) -> u64 {
        match self.refused {
            None if self.span == u64::MAX => u64::MAX,
            Some(_) if self.span > self.accepted => 0,
            _ => self.accepted,
        }
    }

    /// The most blocks that the node has given in one request, or `u64::MAX` if it has refused
    /// none.
    pub(crate) fn largest_span(&self) -> u64 {
        if self.span == u64::MAX || self.largest == 0 {
            self.span
        } else {
            self.largest
        }
    }

    pub(crate) fn has_worked(&self, span: u64) -> bool {
        span <= self.largest
    }

    pub(crate) fn on_refusal(&mut self, tried: u64, suggestion: Option<u64>) {
        // This request was sent before another's refusal made the span smaller, so it tells nothing
        // new.
        if tried > self.span {
            return;
        }
        // A suggestion that just failed is not followed by another: some nodes suggest one block
        // less each time.
        let suggestion = suggestion.filter(|span| (1..tried).contains(span) && !self.suggested);
        if self.accepted >= tried {
            self.accepted = 0;
            self.successes_to_grow = MIN_SUCCESSES_TO_GROW;
        } else if self.accepted > 0 {
            self.successes_to_grow = (self.successes_to_grow * 2).min(MAX_SUCCESSES_TO_GROW);
        }
        let fallback = if self.accepted > 0 {
            self.accepted
        } else {
            tried / 2
        };
        self.span = suggestion.unwrap_or(fallback).max(self.accepted).max(1);
        let refused = self
            .refused_before
            .take()
            .filter(|_| self.accepted > 0)
            .unwrap_or(tried);
        self.refused = Some(refused);
        self.suggested = suggestion.is_some();
        self.successes = 0;
    }

    pub(crate) fn on_success(&mut self, tried: u64) {
        self.largest = self.largest.max(tried);
        if tried != self.span {
            return;
        }
        let grew = self.accepted > 0 && tried > self.accepted;
        self.accepted = tried;
        self.refused_before = None;
        self.successes += 1;
        if std::mem::take(&mut self.suggested) {
            self.refused = Some(tried.saturating_add(1));
        }
        match self.refused.filter(|refused| *refused > tried) {
            Some(refused) if refused - tried > tried / 8 + 1 => {
                self.span = tried.midpoint(refused).min(tried.saturating_mul(2))
            }
            None if grew => {
                self.span = tried.saturating_mul(2);
                self.successes_to_grow = MIN_SUCCESSES_TO_GROW;
            }
            _ if self.successes >= self.successes_to_grow => {
                self.refused_before = self.refused.take().filter(|refused| *refused > tried);
                self.span = tried.saturating_mul(2);
                self.successes = 0;
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// The requests that it takes to cover `blocks`, where `cap` gives the node's limit at each
    /// block.
    fn requests(
        blocks: u64,
        cap: impl Fn(u64) -> u64,
        suggest: impl Fn(u64) -> Option<u64>,
    ) -> u64 {
        let mut window = Window::default();
        let mut at = 0;
        let mut count = 0;
        while at < blocks {
            let span = window.span().min(blocks - at);
            count += 1;
            if span <= cap(at) {
                window.on_success(span);
                at += span;
            } else {
                window.on_refusal(span, suggest(span));
            }
        }
        count
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..Default::default()
        })]

        #[test]
        fn any_cap_is_learned_whatever_the_node_suggests(cap in 1..100_000u64, style in 0..4) {
            let suggest = |span: u64| [None, Some(cap), Some(span), Some(span - 1)][style as usize];
            let count = requests(cap * 1000, |_| cap, suggest);
            prop_assert!(count <= 1200, "{count} requests where 1,000 would do");
        }
    }

    #[test]
    fn one_dense_stretch_does_not_slow_the_rest() {
        let count = requests(
            50_000_000,
            |at| if at < 100 { 2 } else { u64::MAX },
            |_| None,
        );
        assert!(count < 200, "{count}");
    }
}

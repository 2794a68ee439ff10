//! A chart of an asset's orders over time, as SVG.

use ddokit_client::Timestamp;
use maud::{Html, html};

const BARS: u64 = 30;
const BAR_WIDTH: u64 = 10;
const HEIGHT: u64 = 60;

/// `days` has the orders of each day that had any, oldest first. Days count from 1970.
pub(super) fn orders(days: &[(u64, u64)]) -> Html {
    let (Some((first, _)), Some((last, _))) = (days.first(), days.last()) else {
        return html! { section { h2 { "Orders" } p.muted { "Nobody has ordered it yet." } } };
    };
    let days_per_bar = (last - first + 1).div_ceil(BARS);
    let start = (last + 1).saturating_sub(days_per_bar * BARS);
    let mut bars = [0; BARS as usize];
    for (day, count) in days {
        bars[((day - start) / days_per_bar) as usize] += count;
    }
    let highest = bars.into_iter().max().unwrap_or(0).max(1);
    let total: u64 = bars.iter().sum();
    let period = match days_per_bar {
        1 => "a day".to_owned(),
        days => format!("{days} days"),
    };
    let summary = format!("{total} in all, and at most {highest} in {period}");
    html! {
        section {
            h2 { "Orders" }
            svg.chart role="img" aria-label=(summary) preserveAspectRatio="none"
                viewBox={ "0 0 " (BARS * BAR_WIDTH) " " (HEIGHT) } {
                @for (index, count) in (0..BARS).zip(bars).filter(|(_, count)| *count > 0) {
                    @let height = (count * HEIGHT).div_ceil(highest);
                    rect x=(index * BAR_WIDTH + 1) y=(HEIGHT - height) width=(BAR_WIDTH - 2) height=(height) {
                        title { (date(start + index * days_per_bar)) ": " (count) }
                    }
                }
            }
            p.axis.muted { span { (date(start)) } span { (date(*last)) } }
            p.muted { (summary) "." }
        }
    }
}

fn date(day: u64) -> String {
    let second = i64::try_from(day.saturating_mul(86_400)).ok();
    let time = second.and_then(|second| Timestamp::from_second(second).ok());
    time.map(|time| time.strftime("%F").to_string())
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_order_is_in_one_bar_however_long_the_time() {
        // Day 20,000 is 4 October 2024.
        let month = orders(&[(19_971, 2), (20_000, 4)]).into_string();
        assert!(
            month.contains("2024-09-05: 2") && month.contains("2024-10-04: 4"),
            "{month}"
        );
        let longer = orders(&[(19_970, 1), (19_999, 2), (20_000, 4)]).into_string();
        assert!(
            longer.contains("7 in all, and at most 6 in 2 days"),
            "{longer}"
        );
        assert!(orders(&[(0, 1)]).into_string().contains("1970-01-01: 1"));
    }
}

//! A publisher's description, which Ocean's market reads as Markdown. It may add no HTML of its
//! own, load nothing, and link only to the web.

use maud::{Html, html};
use pulldown_cmark::{Event, HeadingLevel, Options, Parser, Tag, TagEnd, html::push_html};

/// Markup can be many times as long as its source, so a longer text is shown as it was written.
const MAX_SOURCE_BYTES: usize = 32 << 10;
/// Enough for a summary, whatever the markup in it.
const SUMMARY_SOURCE_CHARS: usize = 2000;
const SUMMARY_CHARS: usize = 400;

pub(super) fn render(source: &str) -> Html {
    if source.len() > MAX_SOURCE_BYTES {
        return html! { p.verbatim { (source) } };
    }
    // Whether each link that is open was let through. An image may stand in a link.
    let mut links = Vec::new();
    let events = parse(source).map(|event| match event {
        Event::Html(text) | Event::InlineHtml(text) => Event::Text(text),
        Event::Start(Tag::HtmlBlock) => Event::Start(Tag::Paragraph),
        Event::End(TagEnd::HtmlBlock) => Event::End(TagEnd::Paragraph),
        Event::SoftBreak => Event::HardBreak,
        Event::Start(Tag::Heading { level, .. }) => markup(format!("<{}>", lowered(level))),
        Event::End(TagEnd::Heading(level)) => markup(format!("</{}>", lowered(level))),
        Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
            let url = ddokit_fetch::parse_url(&dest_url).ok();
            let url = url.filter(|_| !links.contains(&true));
            links.push(url.is_some());
            let escaped = url.map(|url| html! { (url) }.into_string());
            let tag =
                escaped.map(|url| format!("<a href=\"{url}\" rel=\"nofollow noopener ugc\">"));
            markup(tag.unwrap_or_default())
        }
        Event::End(TagEnd::Link | TagEnd::Image) => {
            let is_open = links.pop() == Some(true);
            markup(if is_open { "</a>" } else { "" }.to_owned())
        }
        // Alignment would take a style attribute, which the page's policy forbids.
        Event::Start(Tag::Table(_)) => Event::Start(Tag::Table(Vec::new())),
        // A language's name would become a class.
        Event::Start(Tag::CodeBlock(_)) => markup("<pre><code>".to_owned()),
        other => other,
    });
    let mut rendered = String::new();
    push_html(&mut rendered, events);
    Html::from_already_escaped(rendered)
}

/// The start of the text, without its markup.
pub(super) fn summary(source: &str) -> String {
    let start = format!("{source:.SUMMARY_SOURCE_CHARS$}");
    let mut text = String::new();
    for event in parse(&start) {
        match event {
            Event::Text(part) | Event::Code(part) | Event::Html(part) | Event::InlineHtml(part) => {
                text.push_str(&part)
            }
            Event::End(TagEnd::Emphasis | TagEnd::Strong | TagEnd::Link) | Event::Start(_) => {}
            _ => text.push(' '),
        }
    }
    format!("{:.SUMMARY_CHARS$}", text.trim())
}

fn parse(source: &str) -> Parser<'_> {
    Parser::new_ext(
        source,
        Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH,
    )
}

fn markup<'a>(html: String) -> Event<'a> {
    Event::InlineHtml(html.into())
}

/// Below the page's own headings.
fn lowered(level: HeadingLevel) -> HeadingLevel {
    HeadingLevel::try_from(level as usize + 2).unwrap_or(HeadingLevel::H6)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markdown_becomes_markup_and_nothing_else_does() {
        let rel = r#"rel="nofollow noopener ugc""#;
        for (source, expected) in [
            (
                "**a** `<b>`",
                "<p><strong>a</strong> <code>&lt;b&gt;</code></p>\n".to_owned(),
            ),
            ("# T", "<h3>T</h3>".to_owned()),
            (
                "<script>x</script>",
                "<p>&lt;script&gt;x&lt;/script&gt;</p>\n".to_owned(),
            ),
            (
                "[a](javascript:x) [b](/explorer)",
                "<p>a b</p>\n".to_owned(),
            ),
            (
                "[![a](https://i.example/)](https://l.example/?\"&)",
                format!("<p><a href=\"https://l.example/?%22&amp;\" {rel}>a</a></p>\n"),
            ),
        ] {
            assert_eq!(render(source).into_string(), expected);
        }
        assert_eq!(
            summary("# Rain\n\nIn **São** [Paulo](https://x.example)."),
            "Rain In São Paulo."
        );
    }

    #[test]
    fn a_description_of_up_to_32_kib_is_rendered() {
        let is_rendered = |bytes: usize| {
            render(&format!("*{}*", "a".repeat(bytes - 2)))
                .into_string()
                .contains("<em>")
        };
        assert!(is_rendered(32 << 10) && !is_rendered((32 << 10) + 1));
    }
}

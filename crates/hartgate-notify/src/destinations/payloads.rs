//! The JSON that is posted: an Adaptive Card for Teams, or fields for a program.

use hartgate_core::clock::format_time;
use serde_json::{Value, json};

use super::{
    message::{Message, Notice, Origin},
    wording::Wording,
};

/// Teams refuses a message of more than 28 KB.
const MAX_CARD_ALARMS: usize = 20;
const MAX_JSON_CHANGES: usize = 200;

/// An Adaptive Card, in the envelope that Teams' workflows and connectors take.
pub(super) fn teams(message: &Message, origin: &Origin) -> Value {
    let wording = Wording::new(message, origin, MAX_CARD_ALARMS);
    let mut title = bold_run(&wording.title);
    title["size"] = "medium".into();
    title["color"] = if wording.is_alarming { "attention" } else { "default" }.into();
    let mut body = vec![block(vec![title], "default")];
    body.extend(wording.paragraphs.iter().map(|paragraph| block(vec![run(paragraph)], "default")));
    for (label, value) in &wording.facts {
        body.push(block(vec![bold_run(&format!("{label}: ")), run(value)], "small"));
    }
    body.extend(wording.lines.iter().map(|line| block(vec![run(line)], "small")));
    let mut card = json!({
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": body,
    });
    if let Some(link) = wording.link {
        card["actions"] = json!([{"type": "Action.OpenUrl", "title": "Open the alarms", "url": link}]);
    }
    json!({
        "type": "message",
        "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": null, "content": card}],
    })
}

fn block(runs: Vec<Value>, spacing: &str) -> Value {
    json!({"type": "RichTextBlock", "spacing": spacing, "inlines": runs})
}

/// Unlike a `TextBlock` or a `Fact`, a `TextRun` is not read as Markdown. It would still expand `{{DATE(...)}}`.
fn run(text: &str) -> Value {
    let mut plain = String::new();
    for character in text.chars() {
        if character == '{' && plain.ends_with('{') {
            plain.push(' ');
        }
        plain.push(character);
    }
    json!({"type": "TextRun", "text": plain})
}

fn bold_run(text: &str) -> Value {
    let mut run = run(text);
    run["weight"] = "bolder".into();
    run
}

/// The fields of `[webhook]`'s messages, and the point, area and criticality.
pub(super) fn fields(message: &Message, origin: &Origin) -> Value {
    let wording = Wording::new(message, origin, MAX_CARD_ALARMS);
    let lines: Vec<&str> = [&wording.title].into_iter().chain(&wording.lines).map(String::as_str).collect();
    // Chat services show `text`, and would take a tag such as <!channel> for markup.
    let text = lines.join("\n").replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let gateway = &origin.host_name;
    match message {
        Message::Single(notice) => {
            json!({"event": notice.change, "gateway": gateway, "text": text, "alarm": alarm(notice)})
        }
        Message::Summary { notices, omitted } => {
            let listed = notices.iter().take(MAX_JSON_CHANGES);
            let changes: Vec<_> =
                listed.map(|notice| json!({"event": notice.change, "alarm": alarm(notice)})).collect();
            let omitted = omitted + notices.len() - changes.len();
            json!({"event": "summary", "gateway": gateway, "text": text, "changes": changes, "omitted": omitted})
        }
        Message::Test { actor } => json!({"event": "test", "gateway": gateway, "text": text, "actor": actor}),
    }
}

fn alarm(notice: &Notice) -> Value {
    json!({
        "id": notice.alarm,
        "kind": notice.kind,
        "device": notice.device,
        "tag": notice.tag,
        "channel": notice.channel,
        "equipment": notice.equipment,
        "point": notice.point,
        "area": notice.area,
        "criticality": notice.criticality,
        "message": notice.message,
        "advice": notice.advice,
        "active": notice.cleared.is_none(),
        "acknowledged": notice.acknowledged_by.is_some(),
        "acknowledged_by": notice.acknowledged_by,
        "count": notice.count,
        "chattering": notice.chattering,
        "raised": format_time(notice.raised),
        "cleared": notice.cleared.map(format_time),
    })
}

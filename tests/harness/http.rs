//! A REST client.

use serde_json::Value;
use ureq::{Agent, http};

use super::eventually;

#[derive(Clone)]
pub(crate) struct Client {
    agent: Agent,
    base: String,
    headers: Vec<(&'static str, String)>,
}

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) status: u16,
    pub(crate) headers: http::HeaderMap,
    pub(crate) text: String,
    /// Null if the body is not JSON.
    pub(crate) json: Value,
}

impl Answer {
    /// The body of a success.
    #[track_caller]
    pub(crate) fn ok(self) -> Value {
        assert!((200..300).contains(&self.status), "{} {}", self.status, self.text);
        self.json
    }

    /// The problem document of a failure with this status.
    #[track_caller]
    pub(crate) fn problem(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        assert_eq!(self.json["status"], status);
        self.json
    }
}

impl Client {
    pub(crate) fn new(base: String) -> Self {
        Self {
            agent: Agent::config_builder().http_status_as_error(false).proxy(None).build().into(),
            base,
            headers: Vec::new(),
        }
    }

    pub(crate) fn with(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    pub(crate) fn bearing(self, token: &str) -> Self {
        self.with("authorization", &format!("Bearer {token}"))
    }

    /// A path without a leading slash is under `/api/v1`.
    pub(crate) fn open(
        &self,
        method: &str,
        path: &str,
        body: &[u8],
    ) -> Result<http::Response<ureq::Body>, ureq::Error> {
        let prefix = if path.starts_with('/') { "" } else { "/api/v1/" };
        let request = http::Request::builder().method(method).uri(format!("{}{prefix}{path}", self.base));
        let request = self.headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
        if body.is_empty() { self.agent.run(request.body(())?) } else { self.agent.run(request.body(body)?) }
    }

    pub(crate) fn send(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Answer {
        let (head, mut body) = self.open(method, path, body.as_ref()).unwrap().into_parts();
        let text = String::from_utf8(body.with_config().limit(1 << 30).read_to_vec().unwrap()).unwrap();
        let json = serde_json::from_str(&text).unwrap_or_default();
        Answer { status: head.status.as_u16(), headers: head.headers, text, json }
    }

    pub(crate) fn get(&self, path: &str) -> Answer {
        self.send("GET", path, "")
    }

    pub(crate) fn post(&self, path: &str, body: Value) -> Answer {
        self.send("POST", path, body.to_string())
    }

    pub(crate) fn patch(&self, path: &str, body: Value) -> Answer {
        self.send("PATCH", path, body.to_string())
    }

    /// The items of a list.
    #[track_caller]
    pub(crate) fn items(&self, path: &str) -> Vec<Value> {
        self.get(path).ok()["items"].as_array().unwrap().clone()
    }

    /// Waits until a resource meets a condition.
    #[track_caller]
    pub(crate) fn when(&self, path: &str, condition: impl Fn(&Value) -> bool) -> Value {
        eventually(path, || Some(self.get(path)).filter(|got| got.status == 200 && condition(&got.json))).json
    }

    /// Waits until a list has an item that meets a condition.
    #[track_caller]
    pub(crate) fn item_when(&self, path: &str, condition: impl Fn(&Value) -> bool) -> Value {
        eventually(path, || self.items(path).into_iter().find(&condition))
    }
}

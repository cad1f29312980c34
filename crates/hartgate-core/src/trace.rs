//! What passes on a channel's wire, for whoever listens. The latest of it is kept.

use std::{collections::VecDeque, sync::Arc};

use hartgate_proto::{
    Address, Frame, FrameKind, MasterRole, Reply, Request,
    command::{self, Command, SendToSubDevice},
    master::Outcome,
};
use parking_lot::Mutex;
use tokio::sync::broadcast;

use crate::{clock::Time, named};

/// How far a listener may fall behind.
const QUEUE_CAPACITY: usize = 128;
/// The traces that are kept of one channel, and of all channels together.
const MAX_RECENT_PER_CHANNEL: usize = 2000;
const MAX_RECENT: usize = 20_000;
/// Their replies repeat what the commands inside them carry.
const WRAPPER_COMMANDS: [u16; 2] = [SendToSubDevice::NUMBER, 78];

named! {
    /// What passed on the wire.
    pub enum TraceKind {
        /// A master asked.
        Request = "request",
        /// An instrument answered.
        Reply = "reply",
        /// An instrument spoke unasked.
        Burst = "burst",
        /// Nothing answered the gateway.
        Silence = "silence",
        /// Something answered the gateway, but not readably.
        Garbled = "garbled",
        /// A frame arrived damaged.
        Damaged = "damaged",
    }
}

/// One thing that passed on the wire.
#[derive(Debug, Clone, PartialEq)]
pub struct Trace {
    /// When the gateway sent or heard it.
    pub time: Time,
    /// Whether it was a request, a reply, a burst or a failure.
    pub kind: TraceKind,
    /// The role of the master that asked, if that was not the gateway.
    pub other_master: Option<MasterRole>,
    /// The instrument and the command, unless the frame was damaged.
    pub subject: Option<(Address, u16)>,
    /// The request, if the frame was one.
    pub request: Option<Request>,
    /// A reply or a burst.
    pub reply: Option<Reply>,
    /// The data was a secret, and has been left out.
    pub withheld: bool,
}

impl Trace {
    fn new(kind: TraceKind, subject: Option<(Address, u16)>, withheld: bool) -> Self {
        Self { time: chrono::Utc::now(), kind, other_master: None, subject, request: None, reply: None, withheld }
    }

    fn asking(self, request: &Request) -> Self {
        Self { request: Some(if self.withheld { Request::bare(request.command()) } else { request.clone() }), ..self }
    }

    fn answering(self, reply: &Reply) -> Self {
        let data = if self.withheld { Vec::new() } else { reply.data.clone() };
        Self { reply: Some(Reply { data, ..*reply }), ..self }
    }
}

/// One channel's end of its trace.
#[derive(Clone)]
pub(crate) struct Tap {
    listeners: broadcast::Sender<Arc<Trace>>,
    recent: Arc<Mutex<Recent>>,
}

struct Recent {
    traces: VecDeque<Arc<Trace>>,
    capacity: usize,
}

impl Tap {
    pub(crate) fn new() -> Self {
        let recent = Recent { traces: VecDeque::new(), capacity: MAX_RECENT_PER_CHANNEL };
        Self { listeners: broadcast::Sender::new(QUEUE_CAPACITY), recent: Arc::new(Mutex::new(recent)) }
    }

    /// Keeps only its share of the traces, as one of this many channels.
    pub(crate) fn share_among(&self, channels: usize) {
        self.recent.lock().capacity = (MAX_RECENT / channels.max(1)).clamp(1, MAX_RECENT_PER_CHANNEL);
    }

    pub(crate) fn recent(&self) -> Vec<Arc<Trace>> {
        self.recent.lock().traces.iter().cloned().collect()
    }

    pub(crate) fn listen(&self) -> broadcast::Receiver<Arc<Trace>> {
        self.listeners.subscribe()
    }

    fn emit(&self, trace: impl FnOnce() -> Trace) {
        let trace = Arc::new(trace());
        // It fails only when nobody listens.
        self.listeners.send(trace.clone()).ok();
        let mut recent = self.recent.lock();
        while recent.traces.len() >= recent.capacity {
            recent.traces.pop_front();
        }
        recent.traces.push_back(trace);
    }

    pub(crate) fn sent(&self, address: Address, request: &Request) {
        self.emit(|| ours(TraceKind::Request, address, request).asking(request));
    }

    pub(crate) fn ended(&self, address: Address, request: &Request, outcome: &Outcome) {
        self.emit(|| match outcome {
            Outcome::Reply(reply) => ours(TraceKind::Reply, address, request).answering(reply),
            Outcome::Garbled => ours(TraceKind::Garbled, address, request),
            Outcome::Silence => ours(TraceKind::Silence, address, request),
        });
    }

    pub(crate) fn damaged(&self) {
        self.emit(|| Trace::new(TraceKind::Damaged, None, false));
    }

    pub(crate) fn foreign_frame(&self, frame: &Frame) {
        self.emit(|| {
            let number = frame.command();
            let request = frame.to_request();
            // The request to a reply may have been missed, so the reply is judged by itself.
            let secret = request.as_ref().map_or_else(
                || {
                    command::is_secret(&Request::bare(number))
                        || frame.kind == FrameKind::Reply && WRAPPER_COMMANDS.contains(&number)
                },
                command::is_secret,
            );
            let (kind, other_master) = match frame.kind {
                FrameKind::Request => (TraceKind::Request, Some(frame.seat)),
                FrameKind::Reply => (TraceKind::Reply, Some(frame.seat)),
                FrameKind::Burst => (TraceKind::Burst, None),
            };
            let trace = Trace { other_master, ..Trace::new(kind, Some((frame.address, number)), secret) };
            match (request, frame.to_reply()) {
                (Some(request), _) => trace.asking(&request),
                (_, Some(reply)) => trace.answering(&reply),
                _ => trace,
            }
        });
    }
}

fn ours(kind: TraceKind, address: Address, request: &Request) -> Trace {
    Trace::new(kind, Some((address, request.command())), command::is_secret(request))
}

#[cfg(test)]
mod tests {
    use hartgate_proto::PollAddress;

    use super::*;

    /// The data that the trace shows of another master's request, and of the reply that repeats it.
    fn shown(command: u16, data: &[u8]) -> [Vec<u8>; 2] {
        let tap = Tap::new();
        let mut listener = tap.listen();
        let request = Frame::request(MasterRole::Primary, PollAddress::ZERO, &Request::new(command, data).unwrap());
        tap.foreign_frame(&request);
        tap.foreign_frame(&request.answer(&Reply::success(data.to_vec())));
        let [request, reply] = [(); 2].map(|()| listener.try_recv().unwrap());
        [request.request.as_ref().unwrap().data().to_vec(), reply.reply.as_ref().unwrap().data.clone()]
    }

    #[test]
    fn each_channel_keeps_its_share_of_the_latest_traces() {
        let tap = Tap::new();
        let send = |command| tap.sent(PollAddress::ZERO.into(), &Request::bare(command));
        (1000..4000).for_each(send);
        assert_eq!(tap.recent().len(), MAX_RECENT_PER_CHANNEL);
        tap.share_among(MAX_RECENT / 2);
        send(4000);
        assert_eq!(tap.recent().iter().map(|trace| trace.subject.unwrap().1).collect::<Vec<_>>(), [3999, 4000]);
    }

    #[test]
    fn a_join_key_is_withheld_both_ways_and_other_data_is_not() {
        let key = [0xA5; 16];
        assert_eq!(shown(17, &key), [key, key]);
        assert_eq!(shown(768, &key), [[0u8; 0]; 2]);
        assert_eq!(shown(78, &[&[1, 3, 0, 16], &key[..]].concat()), [[0u8; 0]; 2]);
    }
}

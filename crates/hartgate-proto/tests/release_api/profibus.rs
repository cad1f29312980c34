use hartgate_proto::master::Outcome;
use hartgate_proto::profibus::{
    Answer, Closed, Connection, Delivery, Denial, LONGEST_RECORD, MASTER_SAP, Mailbox, News, Records, Sending, Service,
};
use hartgate_proto::{Address, Request, ResponseCode, TooLong};
use std::error::Error;
use std::fmt::{Debug, Display};
use std::time::Instant;

const _: fn(u8, &'static [u8]) -> Answer<'static> = Answer::Unit;
variants!(Answer: Empty, Unit, Rejected, Silence);
const _: fn(Denial) -> Closed = Closed::Denied;
variants!(Closed: Silent, Rejected, Denied, Aborted, Stalled, Confused);
const _: fn(Instant) -> Connection = Connection::new;
const _: fn(&Connection) -> bool = Connection::is_open;
const _: fn(&mut Connection) = Connection::end;
const _: fn(&Connection) -> bool = Connection::has_ended;
fn connection_next(this: &mut Connection, service: impl FnOnce() -> Option<Service>, now: Instant) -> Option<Sending> {
    Connection::next(this, service, now)
}
const _: fn(&mut Connection, Answer<'_>, Instant) -> Option<News> = Connection::answered;
const _: fn(Outcome) -> Delivery = Delivery::Wire;
const _: fn(ResponseCode) -> Delivery = Delivery::Error;
const _: fn(String) -> Delivery = Delivery::Refused;
const _: fn(String) -> Delivery = Delivery::Lost;
variants!(Delivery: Wire, Error, Refused, Lost);
const _: fn(u8) -> Denial = Denial;
const _: u8 = LONGEST_RECORD;
const _: u8 = MASTER_SAP;
const _: fn(Records) -> Mailbox = Mailbox::new;
const _: fn(&mut Mailbox, Address, &Request, u8, Instant) -> Result<(), TooLong> = Mailbox::post;
const _: fn(&Mailbox) -> Option<Instant> = Mailbox::due;
const _: fn(&mut Mailbox, Instant) -> Option<Service> = Mailbox::service;
const _: fn(&mut Mailbox, Result<Vec<u8>, Denial>, Instant) -> Option<Delivery> = Mailbox::served;
const _: fn(&mut Mailbox, String) -> Option<Delivery> = Mailbox::cut_off;
const _: fn(Result<Vec<u8>, Denial>) -> News = News::Done;
const _: fn(Closed) -> News = News::Closed;
variants!(News: Done, Closed);
all_fields!(Records { slot: u8, request: u8, response: u8, length: u8 });
all_fields!(Sending { sap: u8, unit: Vec<u8> });
implements!([Copy + Debug + Eq + Send + Sync] for Answer<'static>, Records);
implements!([Copy + Eq + Error + Send + Sync] for Closed);
implements!([Debug + Send + Sync] for Connection, Mailbox);
implements!([Clone + Debug + Eq + Send + Sync] for Delivery, News, Sending, Service);
implements!([Copy + Debug + Display + Eq + Send + Sync] for Denial);

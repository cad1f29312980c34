//! The public API of release 1cf1fde, under the names and with the types that it had then.
//!
//! The test is that this file compiles. If it stops compiling, a program written against the release would stop too:
//! restore the item, or give it a deprecated alias. Do not edit this list to match the crate.

#![allow(deprecated, dead_code, unused_imports, clippy::type_complexity)]

#[macro_use]
#[path = "../../../tests/release/api_macros.rs"]
mod api_macros;

mod root {
    use hartgate_eddl::{
        Choice, Command, Description, Header, Kind, Library, Operation, Parameter, Read, Remark, Severity, Standing,
        StatusBit, Values, Variable, temperature_family,
    };
    use hartgate_proto::command::Identity;
    use hartgate_proto::{Request, UniqueAddress};
    use serde_json::Value;
    use std::collections::{BTreeMap, BTreeSet};
    use std::error::Error;
    use std::fmt::{Debug, Display};
    use std::path::Path;
    use std::sync::Arc;

    public_fields!(Choice { value: u64, label: String, help: Option<String> });
    public_fields!(Command { number: u16, name: String, operation: Operation, secret: bool });
    const _: fn(&Command) -> bool = Command::is_makers;
    const _: fn(&Command) -> bool = Command::reads;
    const _: fn(&Command, u8) -> Option<&str> = Command::meaning;
    const _: fn(&Command, &[u8]) -> Option<Value> = Command::explain_request;
    const _: fn(&Command, Option<&[u8]>, &[u8]) -> Option<Value> = Command::explain_reply;
    public_fields!(Description {
        file: String, header: Header, fingerprint: u64, commands: BTreeMap<u16, Command>,
        parameters: Vec<Parameter>, reads: Vec<Read>, status_bits: Vec<StatusBit>, skipped: Vec<Remark>,
    });
    const _: fn(&str, &[u8]) -> Result<Description, Remark> = Description::parse;
    fn description_parameter<'s>(this: &'s Description, name: &str) -> Option<&'s Parameter> {
        Description::parameter(this, name)
    }
    const _: fn(&Description, &Parameter) -> BTreeSet<usize> = Description::reads_before_writing;
    const _: fn(&Path, Option<&Path>) -> Result<Description, Remark> = Description::load;
    fn description_take_status<'s>(this: &'s Description, data: &mut [u8]) -> Vec<&'s StatusBit> {
        Description::take_status(this, data)
    }
    fn description_values<'a>(
        this: &'a Description,
        replies: impl IntoIterator<Item = Option<&'a [u8]>>,
    ) -> Values<'a> {
        Description::values(this, replies)
    }
    all_fields!(Header { manufacturer: u16, device_type: u16, device_revision: u8, revision: u16 });
    const _: fn(&Header) -> u16 = Header::expanded_device_type;
    variants!(Kind: Integer, Unsigned, Float, Enumerated, BitEnumerated, Boolean, Ascii, PackedAscii, Password, Date, Time, Octets);
    const _: fn(Kind) -> &'static str = Kind::as_str;
    public_fields!(Library {
        descriptions: Vec<Arc<Description>>, built_in: Vec<Arc<Description>>, errors: Vec<Remark>,
    });
    const _: fn(Option<&Path>) -> Library = Library::load;
    const _: fn(Vec<Description>) -> Library = Library::of;
    const _: fn(&Path) -> std::io::Result<u64> = Library::stamp;
    fn library_matching<'s>(this: &'s Library, identity: &Identity) -> Option<&'s Arc<Description>> {
        Library::matching(this, identity)
    }
    const _: fn(&Library, UniqueAddress) -> Option<&Arc<Description>> = Library::for_address;
    variants!(Operation: Read, Write, Command);
    public_fields!(Parameter { variable: Arc<Variable>, group: Arc<str>, read: usize });
    const _: fn(&Parameter) -> Option<u16> = Parameter::write_command;
    const _: fn(&Parameter, &Parameter) -> bool = Parameter::is_written_with;
    public_fields!(Read { request: Request, dynamic: bool });
    const _: fn(&Read, &[u8]) -> bool = Read::is_answered_by;
    all_fields!(Remark { file: String, position: Option<(u32, u32)>, cause: String });
    variants!(Severity: Ignored, Information, MaintenanceRequired, OutOfSpecification, FunctionCheck, Failure);
    const _: fn(Severity) -> &'static str = Severity::as_str;
    all_fields!(Standing<'static> {
        value: Option<Value>, labels: Vec<String>, unit: Option<String>, minimum: Option<f64>,
        maximum: Option<f64>, choices: Vec<&'static Choice>, valid: bool, writable: bool,
    });
    public_fields!(StatusBit { name: String, label: String, help: Option<String>, severity: Severity });
    const _: fn(&StatusBit) -> String = StatusBit::position;
    fn values_value<'a>(this: &Values<'a>, parameter: &Parameter) -> Option<Value> {
        Values::value(this, parameter)
    }
    fn values_standing<'a>(this: &Values<'a>, parameter: &'a Parameter) -> Standing<'a> {
        Values::standing(this, parameter)
    }
    fn values_plan<'a>(this: &mut Values<'a>, parameter: &'a Parameter, value: &Value) -> Result<(), String> {
        Values::plan(this, parameter, value)
    }
    fn values_plan_request<'a>(this: &mut Values<'a>, request: &Request) -> Vec<&'a Parameter> {
        Values::plan_request(this, request)
    }
    fn values_request<'a>(this: &Values<'a>, parameter: &'a Parameter) -> Result<Request, String> {
        Values::request(this, parameter)
    }
    public_fields!(Variable {
        name: Arc<str>, label: String, help: Option<String>, kind: Kind, size: usize, dynamic: bool,
        calibration: bool,
    });
    const _: fn(&Variable) -> bool = Variable::is_real;
    const _: fn(&Variable) -> Option<usize> = Variable::characters;
    const _: fn() -> &'static Description = temperature_family;
    implements!([Clone + Debug + Eq + Send + Sync] for Choice, StatusBit);
    implements!([Debug + Send + Sync] for Command, Parameter, Read, Variable);
    implements!([Debug + PartialEq + Send + Sync] for Description);
    implements!([Copy + Debug + Eq + Send + Sync] for Header, Kind, Operation);
    implements!([Debug + Default + Send + Sync] for Library);
    implements!([Clone + Eq + Error + Send + Sync] for Remark);
    implements!([Copy + Debug + Ord + Send + Sync] for Severity);
    implements!([Clone + Debug + PartialEq + Send + Sync] for Standing<'static>);
    implements!([Send + Sync] for Values<'static>);
}

//! The HistoryRead service.

use hartgate_assets::history::Sample;
use hartgate_core::{
    device::{Device, VariableName},
    storage::StoreError,
};
use opcua::types::*;

use super::{Context, check_operations, check_timestamps};
use crate::{
    address_space::signal,
    data_value::check_index_range,
    history::{HistoryCursor, HistoryReader, SignalHistory, at_time, events, processed, raw},
    limits,
};

pub(super) async fn read(
    context: Context,
    request: HistoryReadRequest,
    max_bytes: usize,
) -> Result<HistoryReadResponse, StatusCode> {
    let nodes = check_operations(request.nodes_to_read, limits::MAX_HISTORY_NODES)?;
    let details = request.history_read_details;
    let timestamps = check_timestamps(request.timestamps_to_return)?;
    if timestamps == TimestampsToReturn::Neither && !details.inner_is::<ReadEventDetails>() {
        return Err(StatusCode::BadTimestampsToReturnInvalid);
    }
    let aggregates =
        details.inner_as::<ReadProcessedDetails>().map(|details| details.aggregate_type.iter().flatten().count());
    if aggregates.is_some_and(|count| count != nodes.len()) && !request.release_continuation_points {
        return Err(StatusCode::BadAggregateListMismatch);
    }
    let mut results = Vec::new();
    let mut points = 0;
    let max_bytes = max_bytes / nodes.len();
    for (index, requested) in nodes.iter().enumerate() {
        let resumed = resume(&context, requested);
        let page = async {
            let resumed = resumed?;
            if request.release_continuation_points {
                return Ok(HistoryReadResult::default());
            }
            check_index_range(&requested.index_range)?;
            let mut reader = match resumed {
                Some(reader) => reader,
                None => start(&context, &requested.node_id, &details, index).await?,
            };
            let (history_data, count, more) = reader
                .page(&context.shared.gateway, &context.shared.address_space, timestamps, max_bytes)
                .await
                .map_err(unavailable)?;
            let continuation_point = if more {
                context
                    .session
                    .history_points
                    .insert(HistoryCursor { node: requested.node_id.clone(), reader }, &mut points)?
            } else {
                ByteString::default()
            };
            let status_code = if count == 0 && !more { StatusCode::GoodNoData } else { StatusCode::Good };
            Ok(HistoryReadResult { status_code, continuation_point, history_data })
        };
        results.push(page.await.unwrap_or_else(|status_code| HistoryReadResult { status_code, ..Default::default() }));
    }
    Ok(HistoryReadResponse { response_header: context.header(), results: Some(results), diagnostic_infos: None })
}

/// The read that the request's continuation point stands for, or `None` if the request starts a new read.
fn resume(context: &Context, requested: &HistoryReadValueId) -> Result<Option<HistoryReader>, StatusCode> {
    if requested.continuation_point.is_null_or_empty() {
        return Ok(None);
    }
    let cursor = context.session.history_points.take(&requested.continuation_point)?;
    if cursor.node != requested.node_id {
        return Err(StatusCode::BadContinuationPointInvalid);
    }
    Ok(Some(cursor.reader))
}

fn present_sample(device: &Device, name: VariableName) -> Option<Sample> {
    let variable = device.variable(name)?;
    Some(Sample {
        at: chrono::Utc::now().timestamp_millis(),
        value: variable.value,
        condition: variable.condition(),
        unit: variable.unit,
        classification: variable.classification.unwrap_or(0),
    })
}

fn unavailable(error: StoreError) -> StatusCode {
    tracing::warn!("history cannot be read for an OPC UA client: {error}");
    StatusCode::BadResourceUnavailable
}

async fn start(
    context: &Context,
    id: &NodeId,
    details: &ExtensionObject,
    index: usize,
) -> Result<HistoryReader, StatusCode> {
    const UNSUPPORTED: StatusCode = StatusCode::BadHistoryOperationUnsupported;
    let node = context.shared.address_space.node(id)?;
    let device = node.declared_by::<Device>();
    if let Some(details) = details.inner_as::<ReadEventDetails>() {
        let notifier = node.attribute(AttributeId::EventNotifier, context.caller.role);
        if notifier.is_none_or(|bits| bits == Variant::Byte(0)) {
            return Err(UNSUPPORTED);
        }
        let point = node.point().cloned();
        let device = device.filter(|_| point.is_none()).map(|(device, _)| &device.id);
        return events::Reader::new(id, point, device, details).map(HistoryReader::Events);
    }
    let (device, name) =
        device.and_then(|(device, declaration)| Some((device, declaration.signal?))).ok_or(UNSUPPORTED)?;
    let history = context.shared.gateway.history.clone();
    let source = SignalHistory {
        history,
        series: match node.point() {
            Some(point) => context.shared.gateway.timeline(point, name),
            None => (&(device.id.clone(), device.resolve(name))).into(),
        },
        unit: signal::unit(device, name).ok(),
        present: present_sample(device, name),
    };
    if let Some(details) = details.inner_as::<ReadProcessedDetails>() {
        return processed::Reader::new(source, details, index).map(HistoryReader::Processed);
    }
    if let Some(details) = details.inner_as::<ReadAtTimeDetails>() {
        return Ok(HistoryReader::AtTime(at_time::Reader::new(source, details)));
    }
    match details.inner_as::<ReadRawModifiedDetails>() {
        Some(details) if !details.is_read_modified => {
            raw::Reader::new(source, details).await.map(HistoryReader::Raw).map_err(unavailable)
        }
        None if details.is_null() => Err(StatusCode::BadHistoryOperationInvalid),
        _ => Err(UNSUPPORTED),
    }
}

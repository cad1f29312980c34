//! Points: the nodes of the installed instrument, under ids that stay when the instrument is replaced.

use std::{
    any::Any,
    sync::{Arc, LazyLock},
};

use hartgate_assets::points::{Point, PointState, fold_tag};
use hartgate_core::{access::Role, device::Device};
use hartgate_proto::{Layout as _, command::Identity};
use opcua::types::{
    AttributeId, DataValue, Identifier, LocalizedText, NodeClass, NodeId, ObjectId, ObjectTypeId, QualifiedName,
    ReferenceTypeId::Organizes, StatusCode, Variant,
};

use super::{AddressSpace, Node, NodeOwner, Reference, layout::Layout, method::Method, parameter::ParameterNode};
use crate::node_ids::{HARTGATE_NS, POINT_PREFIX, POINTS_FOLDER_ID, point_node_id};

/// Gives a vacant point its nodes, so that clients can subscribe to them before there is an instrument.
static NO_INSTRUMENT: LazyLock<Option<Arc<Device>>> = LazyLock::new(|| {
    let identity = Identity::decode(&[254, 0, 0, 5, 5, 0, 0, 0, 0, 0, 0, 0])?;
    Some(Arc::new(Device::new("".into(), identity)))
});

/// The `Points` folder.
pub(crate) struct PointsFolder;

impl NodeOwner for PointsFolder {
    const IS_EVENT_NOTIFIER: bool = false;

    fn layout() -> &'static Layout<Self> {
        static LAYOUT: LazyLock<Layout<PointsFolder>> =
            LazyLock::new(|| Layout::new(|_| ObjectTypeId::FolderType.into()));
        &LAYOUT
    }

    fn root_identifier(&self) -> String {
        POINTS_FOLDER_ID.into()
    }

    fn root_name(&self) -> String {
        "Points".into()
    }

    fn external_references(&self, _: &str, address_space: &AddressSpace) -> Vec<Reference> {
        let points = address_space.gateway.points.all();
        let members = points.iter().map(|point| Reference::forward(Organizes, point_node_id(&point.tag)));
        members.chain([Reference::inverse(Organizes, ObjectId::ObjectsFolder)]).collect()
    }
}

/// One of an instrument's nodes, as its point shows it.
struct PointNode<'a> {
    point: Arc<Point>,
    /// The tag as the client has spelled it.
    tag: String,
    is_root: bool,
    /// `None` while the point has no instrument.
    device: Option<Arc<Device>>,
    /// The instrument's id, with which the ids of its own nodes start.
    device_prefix: String,
    inner: Box<dyn Node + 'a>,
}

/// The node whose id has `rest` after the prefix. A tag may hold slashes, so each slash may be the one that ends it.
pub(super) fn find<'a>(rest: &str, address_space: &'a AddressSpace) -> Option<Box<dyn Node + 'a>> {
    let points = &address_space.gateway.points;
    let splits = rest.match_indices('/').map(|(at, _)| (&rest[..at], &rest[at + 1..]));
    splits.filter(|(_, path)| !path.is_empty()).chain([(rest, "")]).find_map(|(tag, path)| {
        let point = points.find(tag)?;
        let device = points.read(&point);
        let shown = device.clone().or_else(|| NO_INSTRUMENT.clone())?;
        let device_prefix = shown.root_identifier();
        let inner = address_space.device_node(shown, path)?;
        let node = PointNode { point, tag: tag.into(), is_root: path.is_empty(), device, device_prefix, inner };
        Some(Box::new(node) as Box<dyn Node>)
    })
}

/// The browse name of an instrument. Of all that have a point's tag, only the installed one goes by the tag alone.
pub(super) fn browse_name(device: &Device, address_space: &AddressSpace) -> String {
    let label = device.label();
    match address_space.gateway.points.find(&label).as_deref().and_then(Point::device) {
        Some(installed) if *installed != device.id => format!("{label} ({})", device.id),
        _ => label,
    }
}

impl AddressSpace {
    /// Where a browse path leads that has reached this node by its name. The tag of a point leads to the point's own
    /// nodes while its instrument awaits acceptance, because the instrument's would have good values.
    pub(crate) fn path_target(&self, id: NodeId) -> NodeId {
        let awaiting = || {
            let Identifier::String(text) = &id.identifier else { return None };
            let device = self.gateway.plant.device(&text.as_ref().parse().ok()?)?;
            let point = self.gateway.points.of(&device.id)?;
            let is_named = fold_tag(&device.label()) == fold_tag(&point.tag);
            if is_named && point.state() == PointState::AwaitingAcceptance { Some(point) } else { None }
        };
        awaiting().map_or(id.clone(), |point| point_node_id(&point.tag))
    }
}

impl PointNode<'_> {
    /// The id under the point of one of the instrument's nodes. Any other id stays.
    fn translate(&self, id: NodeId) -> NodeId {
        let Identifier::String(text) = &id.identifier else { return id };
        match text.as_ref().strip_prefix(&self.device_prefix) {
            Some(path) if id.namespace == HARTGATE_NS && (path.is_empty() || path.starts_with('/')) => {
                NodeId::new(HARTGATE_NS, format!("{POINT_PREFIX}/{}{path}", self.tag))
            }
            _ => id,
        }
    }
}

impl Node for PointNode<'_> {
    fn class(&self) -> NodeClass {
        self.inner.class()
    }

    fn browse_name(&self) -> QualifiedName {
        if self.is_root { QualifiedName::new(HARTGATE_NS, &*self.point.tag) } else { self.inner.browse_name() }
    }

    fn display_name(&self) -> LocalizedText {
        if self.is_root { LocalizedText::from(&*self.point.tag) } else { self.inner.display_name() }
    }

    fn type_definition(&self) -> NodeId {
        self.inner.type_definition()
    }

    fn value(&self) -> Option<DataValue> {
        let value = self.inner.value()?;
        if self.device.is_none() {
            return Some(DataValue { status: Some(StatusCode::BadNotConnected), ..DataValue::null() });
        }
        Some(value)
    }

    fn attribute(&self, attribute: AttributeId, role: Role) -> Option<Variant> {
        Some(match (attribute, self.inner.attribute(attribute, role)?) {
            (AttributeId::NodeId, Variant::NodeId(id)) => self.translate(*id).into(),
            (AttributeId::BrowseName, _) => self.browse_name().into(),
            (AttributeId::DisplayName, _) => self.display_name().into(),

            (_, other) => other,
        })
    }

    fn references(&self) -> Vec<Reference> {
        let mut references = self.inner.references();
        if self.is_root {
            references.retain(|reference| reference.forward);
            references.push(Reference::inverse(Organizes, PointsFolder.node_id("")));
        }
        let translate = |reference: Reference| Reference { target: self.translate(reference.target), ..reference };
        references.into_iter().map(translate).collect()
    }

    fn origin(&self) -> Option<(&dyn Any, &'static dyn Any)> {
        // A vacant point has a history, but no instrument to write to or to call.
        let is_signal = || self.inner.declared_by::<Device>().is_some_and(|(_, declared)| declared.signal.is_some());
        self.inner.origin().filter(|_| self.device.is_some() || is_signal())
    }

    fn method(&self) -> Option<&'static Method> {
        self.inner.method()
    }

    fn parameter(&self) -> Option<&ParameterNode> {
        self.inner.parameter()
    }

    fn point(&self) -> Option<&Arc<Point>> {
        Some(&self.point)
    }
}

//! Ways to state at compile time what a crate offers. The libraries' `release_api` tests share them.

/// A struct that can be built with a literal, so it has exactly these fields.
macro_rules! all_fields {
    ($name:ident $(<$argument:tt>)? { $($field:ident: $type:ty),+ $(,)? }) => {
        const _: fn($($type),+) -> $name $(<$argument>)? = |$($field),+| $name { $($field),+ };
    };
}

/// A struct that has these public fields beside its private ones.
macro_rules! public_fields {
    ($name:ty { $($field:ident: $type:ty),+ $(,)? }) => {
        $(const _: fn($name) -> $type = |value| value.$field;)+
    };
}

/// An enum that has exactly these variants. They are imported, which a type alias would not allow.
macro_rules! variants {
    ($name:ident: $($variant:ident),+) => {
        const _: fn($name) = |value| {
            use $name::{$($variant),+};
            match value {
                $($variant { .. } => {})+
            }
        };
    };
}

/// Types that implement these traits.
macro_rules! implements {
    ([$($bounds:tt)*] for $($type:ty),+) => {
        const _: () = {
            const fn check<T: $($bounds)*>() {}
            $(check::<$type>();)+
        };
    };
}

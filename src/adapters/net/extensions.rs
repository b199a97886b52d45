//! Room in a request for what the steps of a gateway put there.

use std::sync::LazyLock;

use http::Extensions;

/// `Extensions` cannot be given a capacity, but a clone has that of its original, also when that has been emptied.
static ROOMY: LazyLock<Extensions> = LazyLock::new(|| {
    #[derive(Clone)]
    struct Filler<const NUMBER: u8>;

    // The eighth makes room for fourteen.
    let mut extensions = Extensions::new();
    extensions.insert(Filler::<1>);
    extensions.insert(Filler::<2>);
    extensions.insert(Filler::<3>);
    extensions.insert(Filler::<4>);
    extensions.insert(Filler::<5>);
    extensions.insert(Filler::<6>);
    extensions.insert(Filler::<7>);
    extensions.insert(Filler::<8>);
    extensions.clear();
    extensions
});

/// Otherwise the table would grow twice during each call.
pub(super) fn make_room(extensions: &mut Extensions) {
    let present = std::mem::replace(extensions, ROOMY.clone());
    extensions.extend(present);
}

//! Whatever a frame holds, it is refused, or it is a message that can be sent again.
#![no_main]

use churnlab_node::orders::PeerOrder;
use churnlab_node::protocol::{Call, Reply};
use churnlab_wire::{Numbered, codec};

macro_rules! check {
    ($message:ty, $payload:expr) => {
        if let Ok(message) = codec::decode::<$message>($payload) {
            let once = codec::encode(&message).unwrap();
            let twice = codec::encode(&codec::decode::<$message>(&once).unwrap()).unwrap();
            assert_eq!(once, twice);
        }
    };
}

libfuzzer_sys::fuzz_target!(|payload: &[u8]| {
    check!(Numbered<Call>, payload);
    check!(Numbered<Reply>, payload);
    check!(PeerOrder, payload);
});

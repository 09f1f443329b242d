//! The Cache Array Routing Protocol with equal weights: rendezvous hashing with the hash functions
//! of Valloppillil and Ross, draft-vinod-carp-v1-03 (1998). Squid's differ from the draft's.

#[inline]
pub(super) fn hash(text: &[u8]) -> u32 {
    text.iter().fold(0, |hash, &byte| {
        hash.wrapping_add(hash.rotate_left(19)).wrapping_add(u32::from(byte))
    })
}

pub(super) fn member_hash(name: &str) -> u64 {
    mix(hash(name.as_bytes())).into()
}

#[inline]
pub(super) fn score(key_hash: u64, member_hash: u64) -> u32 {
    mix((key_hash ^ member_hash) as u32)
}

#[inline]
fn mix(value: u32) -> u32 {
    value.wrapping_add(value.wrapping_mul(0x6253_1965)).rotate_left(21)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scores_follow_the_draft() {
        let key_hash = hash(b"http://example.com/");
        assert_eq!(key_hash, 0x1e6f_a10b);
        let scores =
            ["proxy1", "proxy2", "proxy3"].map(|name| score(key_hash.into(), member_hash(name)));
        assert_eq!(scores, [0xee8c_0e99, 0x4a42_56b7, 0x8c02_4377]);
    }
}

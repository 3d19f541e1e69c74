//! The other libraries, used as their docs suggest.

use butterfly_tests::timing::seconds;
use chacha20::ChaCha20Rng;
use hpke::aead::ChaCha20Poly1305 as Aead;
use hpke::kdf::HkdfSha256 as Kdf;
use hpke::kem::X25519HkdfSha256;
use hpke::{OpModeR, OpModeS};
use rand::RngExt;
use sphinx_packet::header::delays::Delay;
use sphinx_packet::route::{Destination, DestinationAddressBytes, Node, NodeAddressBytes};
use sphinx_packet::{ProcessedPacketData, SphinxPacket};
use x25519_dalek::{PublicKey, StaticSecret};

/// The seconds per seal and per open of `len` bytes, over `count` of each, in place.
pub fn hpke(len: usize, count: usize, rng: &mut ChaCha20Rng) -> [f64; 2] {
    hpke_with::<X25519HkdfSha256>(len, count, rng)
}

pub fn hpke_with<Kem: hpke::Kem>(len: usize, count: usize, rng: &mut ChaCha20Rng) -> [f64; 2] {
    let (secret, public) = Kem::gen_keypair_with_rng(rng);
    let (info, aad, mut texts) = ([1; 32], [0; 4], vec![vec![0; len]; count]);
    let mut sealed = Vec::with_capacity(count);
    let seal = seconds(|| {
        for text in &mut texts {
            let text = text.as_mut_slice().into();
            sealed.push(
                hpke::single_shot_seal_inout_detached_with_rng::<Aead, Kdf, Kem>(
                    &OpModeS::Base,
                    &public,
                    &info,
                    text,
                    &aad,
                    rng,
                )
                .unwrap(),
            );
        }
    });
    let open = seconds(|| {
        for (text, (enc, tag)) in texts.iter_mut().zip(&sealed) {
            let text = text.as_mut_slice().into();
            hpke::single_shot_open_inout_detached::<Aead, Kdf, Kem>(
                &OpModeR::Base,
                &secret,
                enc,
                &info,
                text,
                &aad,
                tag,
            )
            .unwrap();
        }
    });
    [seal, open].map(|total| total / count as f64)
}

/// The seconds per hop to form and to peel `count` packets of 5 hops with 1 KiB payloads.
pub fn sphinx(count: usize, rng: &mut ChaCha20Rng) -> [f64; 2] {
    let secrets = [(); 5].map(|()| StaticSecret::from(rng.random::<[u8; 32]>()));
    let route = secrets.each_ref().map(|secret| {
        Node::new(
            NodeAddressBytes::from_bytes(rng.random()),
            PublicKey::from(secret),
        )
    });
    let destination = Destination::new(DestinationAddressBytes::from_bytes([3; 32]), [4; 16]);
    let (delays, mut packets) = ([Delay::new_from_nanos(0); 5], Vec::with_capacity(count));
    let form = seconds(|| {
        packets.extend(
            (0..count)
                .map(|_| SphinxPacket::new(vec![7; 1000], &route, &destination, &delays).unwrap()),
        )
    });
    let peel = seconds(|| {
        for packet in packets {
            let end = secrets.iter().try_fold(packet, |packet, secret| {
                match packet.process(secret).unwrap().data {
                    ProcessedPacketData::ForwardHop {
                        next_hop_packet, ..
                    } => Some(next_hop_packet),
                    ProcessedPacketData::FinalHop { .. } => None,
                }
            });
            assert!(end.is_none());
        }
    });
    [form, peel].map(|total| total / (5 * count) as f64)
}

//! Peeling: a roster member seals arbitrary contents, validly, for an honest party.

use std::cell::RefCell;

use chacha20::ChaCha20Rng;
use protocol_machine::onion_core::{
    Cipher, Draft, Error, Hop, Hpke, Nonce, Opening, Peeled, Sealing, peel,
};
use protocol_machine::rand_core::{CryptoRng, SeedableRng};
use protocol_machine::{Frame, Input, Output, PartyId, Round};

use super::pair::{LINK, RUN, SCHEMES, waiting};

/// Seals this plaintext in place of the real one, and keeps only the sealed layer.
struct Swapper<'a>(&'a [u8], RefCell<Vec<u8>>);

impl Cipher for Swapper<'_> {
    const HEAD: usize = <Hpke>::HEAD;
    const TAIL: usize = <Hpke>::TAIL;

    fn party(&self) -> PartyId {
        PartyId::new(1)
    }

    fn seal<R: CryptoRng + ?Sized>(
        &self,
        onion: &mut [u8],
        layers: &[Sealing],
        rng: &mut R,
    ) -> Result<(), Error> {
        layers[0].bytes(onion)?[Self::HEAD..][..self.0.len()].copy_from_slice(self.0);
        SCHEMES[1].seal(onion, layers, rng)?;
        self.1.replace(layers[0].bytes(onion)?.to_vec());
        Ok(())
    }

    fn open(&self, _: Round, _: &mut [Opening<'_>]) {}
}

/// The layer of `round` for party 0.
fn seal(round: Round, plaintext: &[u8]) -> Vec<u8> {
    let (layout, rng) = (
        RUN.parameters().layout(),
        &mut ChaCha20Rng::seed_from_u64(0),
    );
    let (swapper, mut onion) = (
        Swapper(plaintext, Default::default()),
        vec![0; layout.onion_len::<Hpke>(Round::FIRST).unwrap()],
    );
    let mut draft = Draft::resume(layout, round, PartyId::new(0)).unwrap();
    if round == Round::FIRST {
        draft.finish(&swapper, &mut onion, rng).unwrap();
    } else {
        draft
            .wrap(
                &swapper,
                &[Hop::new(PartyId::new(1), Nonce::default())],
                &mut onion,
                rng,
            )
            .unwrap();
    }
    swapper.1.into_inner()
}

pub fn run(data: &[u8]) {
    let Some((round, contents)) = data.split_first() else {
        return;
    };
    let (layout, round) = (RUN.parameters().layout(), Round::new(u32::from(round % 4)));
    assert!(peel(&SCHEMES[0], layout, round, &mut contents.to_vec()).is_err());

    let mut plaintext = contents.to_vec();
    plaintext.resize(layout.onion_len::<Hpke>(round).unwrap() - 48, 0);
    let (onion, word) = (
        seal(round, &plaintext),
        u32::from_be_bytes(plaintext[..4].try_into().unwrap()),
    );
    match peel(&SCHEMES[0], layout, round, &mut onion.clone()) {
        Ok(Peeled::Forward { next, onion, .. }) => {
            assert_eq!((next.get(), &*onion), (word, &plaintext[20..]))
        }
        Ok(Peeled::Held { onion, .. }) => assert_eq!(
            (word, &*onion, round.get() < 2),
            (0, &plaintext[20..], true)
        ),
        Ok(Peeled::Message { message, .. }) => {
            assert_eq!(message, &plaintext[20..][..word as usize])
        }
        Ok(_) => assert_eq!(word, u32::MAX),
        Err(_) => assert!(round == layout.last_round() && word > layout.message_size()),
    }
    relay(round, &onion);
}

/// A machine takes the onion, and ends its run having sent only well-formed frames to party 1.
fn relay(round: Round, onion: &[u8]) {
    let mut storage = vec![0xA5; RUN.parameters().storage_len()];
    let mut machine = waiting(&mut storage);
    loop {
        let open = machine.round();
        match machine.step(Input::Poll).unwrap() {
            Output::Waiting(_) => {
                if open == round {
                    let frame = Frame::Onion {
                        round,
                        sequence: 0,
                        onion,
                    };
                    machine
                        .step(Input::Frame(LINK.write(frame, &mut [0; 400]).unwrap()))
                        .unwrap();
                }
                machine.step(Input::CloseRound(open)).unwrap();
            }
            Output::Send { to, frame } => {
                let Ok(Frame::Onion { round, onion, .. }) = LINK.read(frame) else {
                    panic!("not an onion")
                };
                assert_eq!(
                    (to.get(), round, Ok(onion.len())),
                    (1, open, RUN.parameters().layout().onion_len::<Hpke>(open))
                );
            }
            Output::Aborted(reason) => panic!("one onion aborted the run: {reason}"),
            Output::Done => return,
            _ => {}
        }
    }
}

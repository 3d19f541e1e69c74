//! Frame parsing: whatever a stranger sends is refused, and what parses can be written again.

use std::sync::{LazyLock, Mutex};

use protocol_machine::{Frame, Input, Machine, Output, Round};

use super::pair::{LINK, RUN, waiting};

/// One machine serves all inputs, as none may change it.
static MACHINE: LazyLock<Mutex<Machine<'static>>> =
    LazyLock::new(|| Mutex::new(waiting(vec![0; RUN.parameters().storage_len()].leak())));

pub fn run(data: &[u8]) {
    // The second form has the right run in its header, which takes the parser further.
    let mut of_this_run = data.to_vec();
    if let Some(mark) = of_this_run.get_mut(2..18) {
        mark.copy_from_slice(&LINK.write(Frame::Abort, &mut [0; Frame::OVERHEAD]).unwrap()[2..18]);
    }
    let mut machine = MACHINE.lock().unwrap();
    for bytes in [data, &of_this_run] {
        let refusal = machine
            .step(Input::Frame(bytes))
            .expect_err("a forgery was taken");
        assert_eq!(machine.step(Input::Poll), Ok(Output::Waiting(Round::FIRST)));
        assert!(LINK.read(bytes).is_err());
        match RUN.peek(bytes) {
            Ok((_, frame)) => assert_eq!(
                RUN.peek(LINK.write(frame, &mut vec![0; bytes.len()]).unwrap())
                    .unwrap()
                    .1,
                frame
            ),
            Err(reason) => assert_eq!(reason, refusal),
        }
    }
}

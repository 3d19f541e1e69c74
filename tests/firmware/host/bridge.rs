//! A powered device: its sockets on loopback, and the copy of its flash. It knows nothing of the protocol.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpStream};
use std::path::Path;
use std::process::ChildStdin;
use std::sync::{Arc, Mutex, MutexGuard, mpsc};
use std::thread::{self, JoinHandle};

use crate::agreed::FIGURE;
use crate::agreed::bridged::*;
use crate::qemu::{Figures, Qemu, read_record, record};

/// What has come from the device since it was made.
#[derive(Default)]
pub struct Seen {
    pub flash: Vec<u8>,
    pub lines: Vec<(String, Vec<u8>)>,
    pub figures: Figures,
    /// The instructions between each two reports.
    pub instructions: Vec<u32>,
    /// The bytes that it has written to sockets.
    pub sent: usize,
}

#[derive(Clone)]
struct Uart(Arc<Mutex<ChildStdin>>);

pub struct Powered {
    qemu: Option<Qemu>,
    uart: Uart,
    seen: Arc<Mutex<Seen>>,
    reader: Option<JoinHandle<()>>,
}

impl Uart {
    /// The power may be off.
    fn send(&self, kind: u8, argument: u32, bytes: &[u8]) {
        let _ = self
            .0
            .lock()
            .unwrap()
            .write_all(&record(kind, argument, bytes));
    }
}

impl Powered {
    /// `ports` leads from those that the device dials to those on loopback. It can reach no other.
    pub fn on(
        firmware: &Path,
        image: &Path,
        seed: [u8; 32],
        seen: Seen,
        ports: BTreeMap<u16, u16>,
    ) -> Self {
        std::fs::write(image, [&seen.flash[..], &seed].concat()).unwrap();
        let loader = format!(
            "loader,file={},addr={FLASH_START:#x},force-raw=on",
            image.display()
        );
        let mut qemu = Qemu::start(firmware, &["-device", &loader]);
        let (input, output) = qemu.take_uart();
        let uart = Uart(Arc::new(Mutex::new(input)));
        let seen = Arc::new(Mutex::new(seen));
        let bridge = (uart.clone(), seen.clone());
        Self {
            qemu: Some(qemu),
            uart,
            seen,
            reader: Some(thread::spawn(move || {
                serve(output, &bridge.0, &bridge.1, &ports)
            })),
        }
    }

    pub fn tell(&self, kind: u8) {
        self.uart.send(kind, 0, &[]);
    }

    pub fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap()
    }

    pub fn is_running(&self) -> bool {
        self.reader
            .as_ref()
            .is_some_and(|reader| !reader.is_finished())
    }

    /// Cuts the power, wherever the firmware is.
    pub fn off(mut self) -> Seen {
        self.qemu = None;
        self.reader.take().unwrap().join().unwrap();
        std::mem::take(&mut self.seen())
    }
}

fn serve(mut output: impl Read, uart: &Uart, seen: &Mutex<Seen>, ports: &BTreeMap<u16, u16>) {
    let mut sockets: BTreeMap<u32, (TcpStream, mpsc::Sender<usize>)> = BTreeMap::new();
    let mut label = String::new();
    while let Some((kind, number, bytes)) = read_record(&mut output) {
        let short = || u16::from_be_bytes([bytes[0], bytes[1]]);
        let text = String::from_utf8_lossy(&bytes).into_owned();
        let mut seen = seen.lock().unwrap();
        match (kind, sockets.get_mut(&number)) {
            (CONNECT, _) => match ports
                .get(&short())
                .and_then(|&port| TcpStream::connect((Ipv4Addr::LOCALHOST, port)).ok())
            {
                Some(stream) => _ = sockets.insert(number, open(stream, number, uart.clone())),
                None => uart.send(CLOSE, number, &[]),
            },
            (DATA, Some((stream, _))) => {
                seen.sent += bytes.len();
                let _ = stream.write_all(&bytes);
            }
            (ROOM, Some((_, room))) => _ = room.send(short().into()),
            (CLOSE, Some((stream, _))) => _ = stream.shutdown(Shutdown::Both),
            (FLASH, _) => seen.flash[number as usize..][..bytes.len()].copy_from_slice(&bytes),
            (LINE, _) if number == 0 => label = text,
            (LINE, _) => seen.lines.push((std::mem::take(&mut label), bytes)),
            (FIGURE, _) if text == "instructions" => seen.instructions.push(number),
            (FIGURE, _) => {
                let most = seen.figures.entry(text).or_default();
                *most = number.max(*most);
            }
            _ => {}
        }
    }
    for (stream, _) in sockets.values() {
        let _ = stream.shutdown(Shutdown::Both);
    }
}

/// Passes on what comes from `stream`, as fast as the device has room for it.
fn open(stream: TcpStream, number: u32, uart: Uart) -> (TcpStream, mpsc::Sender<usize>) {
    stream.set_nodelay(true).unwrap();
    let mut reader = stream.try_clone().unwrap();
    let (grant, grants) = mpsc::channel();
    thread::spawn(move || {
        uart.send(CONNECT, number, &[]);
        let mut room = 0;
        while let Some(more) = if room > 0 {
            Some(0)
        } else {
            grants.recv().ok()
        } {
            room += more + grants.try_iter().sum::<usize>();
            let mut bytes = vec![0; room];
            let Ok(len @ 1..) = reader.read(&mut bytes) else {
                break;
            };
            uart.send(DATA, number, &bytes[..len]);
            room -= len;
        }
        uart.send(CLOSE, number, &[]);
    });
    (stream, grant)
}

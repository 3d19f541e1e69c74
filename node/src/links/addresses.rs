//! Reaching a host that has several addresses, of which some may swallow packets.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::sleep;

/// The start that each address has on the next, which is what RFC 8305 recommends.
const STAGGER: Duration = Duration::from_millis(250);
const MOST: usize = 16;

/// What we have learnt of one host's addresses.
#[derive(Default)]
pub(super) struct Addresses {
    good: Option<SocketAddr>,
    /// The last one that took a connection and then did not greet us.
    bad: Option<SocketAddr>,
}

impl Addresses {
    /// Tries the last good one first. One that refuses is tried again for as long as another is silent.
    pub async fn connect(&mut self, mut places: Vec<SocketAddr>) -> io::Result<TcpStream> {
        places.sort_by_key(|&place| (Some(place) == self.bad, Some(place) != self.good));
        places.truncate(MOST);
        let mut tries = JoinSet::new();
        let after = |wait, place| async move {
            sleep(wait).await;
            (place, TcpStream::connect(place).await)
        };
        for (turn, &place) in (0..).zip(&places) {
            tries.spawn(after(STAGGER * turn, place));
        }
        while let Some(tried) = tries.join_next().await {
            match tried? {
                (place, Ok(stream)) => {
                    self.bad = Some(place);
                    return Ok(stream);
                }
                (place, Err(error)) => {
                    places.retain(|&other| other != place);
                    if places.is_empty() {
                        return Err(error);
                    }
                    tries.spawn(after(STAGGER, place));
                }
            }
        }
        Err(io::Error::other("the name has no address"))
    }

    /// The last connection has been greeted.
    pub const fn confirm(&mut self) {
        self.good = self.bad.take();
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use socket2::{Domain, Socket, Type};

    use super::*;

    #[tokio::test]
    async fn a_silent_address_holds_no_other_up_and_the_last_good_one_comes_first() {
        let silent = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        silent
            .bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into())
            .unwrap();
        silent.listen(0).unwrap();
        let dead = silent.local_addr().unwrap().as_socket().unwrap();
        // With its queue full, it answers no more.
        let call = || std::net::TcpStream::connect_timeout(&dead, STAGGER).ok();
        let _queue: Vec<_> = std::iter::from_fn(call).take(200).collect();
        let listeners = [0; 2].map(|_| TcpListener::bind("127.0.0.1:0").unwrap());
        let [first, second] = listeners
            .each_ref()
            .map(|listener| listener.local_addr().unwrap());

        let mut addresses = Addresses::default();
        for (places, expected, is_greeted) in [
            (vec![dead, second], second, true),
            (vec![dead, first, second], second, false),
            (vec![second, first], first, true),
        ] {
            let stream = tokio::time::timeout(Duration::from_secs(60), addresses.connect(places));
            assert_eq!(
                stream.await.unwrap().unwrap().peer_addr().unwrap(),
                expected
            );
            if is_greeted {
                addresses.confirm();
            }
        }
    }
}

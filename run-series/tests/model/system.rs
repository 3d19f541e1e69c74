//! Relays and members in turn, and what must hold of them.

use stateright::{Model, Property};

use crate::board::Board;
use crate::liar;
use crate::members::{Members, Sight};
use crate::relays::{End, Relays, Run};
use crate::rules::{Ballot, History, Retry, Stamp, Tolerance};

/// Which parties run the shipped rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Relays,
    /// They get every chain of announcements that the relays' properties allow. Together with
    /// `Relays` that covers `Both`, in far fewer states.
    Members,
    Both,
    /// The same as `Members`, on a board. Where a relay may be absent, so may a member.
    Board,
}

#[derive(Clone, Copy, Debug)]
pub struct System {
    scope: Scope,
    tolerance: Tolerance,
    periods: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct State {
    period: u64,
    turn: Turn,
    relays: Relays,
    members: Members,
    board: Board,
    chain: Chain,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Turn {
    #[default]
    Relays,
    Members(Option<Run>),
}

/// What has been announced, as an onlooker sees it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Chain {
    #[default]
    Empty,
    /// The last announcement, and whether an honest relay closed its run.
    Ends(Ballot, bool),
    Broken,
}

impl Chain {
    /// A new run builds on the last one's history, or on the last one if that was closed. This
    /// asks more than a member can, and does not use the rule that a member applies.
    fn with(self, run: Run) -> Self {
        let history = run.ballot.history;
        let fits = match self {
            Self::Empty => matches!(history, History::Begun(_)),
            Self::Ends(last, is_closed) => {
                history == last.history || (is_closed && history == History::Completed(last.stamp))
            }
            Self::Broken => false,
        };
        if fits {
            Self::Ends(run.ballot, run.end == End::Closed)
        } else {
            Self::Broken
        }
    }
}

impl System {
    pub const fn new(scope: Scope, absent: u32, periods: u64) -> Self {
        Self {
            scope,
            tolerance: Tolerance {
                relays: 4,
                corrupt: 1,
                absent,
            },
            periods,
        }
    }

    fn any_run(&self, state: &State) -> Vec<(Relays, Option<Run>)> {
        let stamp = Stamp::at(state.period);
        let mut runs = vec![None];
        for history in liar::histories(stamp) {
            for end in [End::InRoundZero, End::Open, End::Closed] {
                for absent in 0..=self.tolerance.absent {
                    let run = Run {
                        ballot: Ballot { stamp, history },
                        has_liar: absent == 0,
                        end,
                    };
                    runs.extend((state.chain.with(run) != Chain::Broken).then_some(Some(run)));
                }
            }
        }
        runs.into_iter().map(|run| (state.relays, run)).collect()
    }

    fn after_relays(&self, state: &State) -> Vec<State> {
        let outcomes = match self.scope {
            Scope::Members | Scope::Board => self.any_run(state),
            _ => Vec::from_iter(
                state
                    .relays
                    .outcomes(Stamp::at(state.period), self.tolerance),
            ),
        };
        let next = outcomes.into_iter().map(|(relays, run)| {
            let chain = run.map_or(state.chain, |run| state.chain.with(run));
            match self.scope {
                Scope::Relays => State {
                    period: state.period + 1,
                    relays,
                    chain,
                    ..state.clone()
                },
                _ => State {
                    turn: Turn::Members(run),
                    relays,
                    chain,
                    ..state.clone()
                },
            }
        });
        next.collect()
    }

    fn after_members(&self, state: &State, run: Option<Run>) -> Vec<State> {
        if self.scope == Scope::Board {
            let retry = if self.tolerance.absent == 0 {
                Retry::Always
            } else {
                Retry::IfNeverShown
            };
            let outcomes = state.board.outcomes(Stamp::at(state.period), run, retry);
            let next = |board| State {
                period: state.period + 1,
                turn: Turn::Relays,
                board,
                ..state.clone()
            };
            return outcomes.into_iter().map(next).collect();
        }
        let outcomes = state
            .members
            .outcomes(Stamp::at(state.period), run, self.tolerance);
        let next = |members| State {
            period: state.period + 1,
            turn: Turn::Relays,
            members,
            ..state.clone()
        };
        outcomes.into_iter().map(next).collect()
    }
}

impl Model for System {
    type State = State;
    /// The adversary picks the next state.
    type Action = State;

    fn init_states(&self) -> Vec<State> {
        vec![State::default()]
    }

    fn actions(&self, state: &State, actions: &mut Vec<State>) {
        match state.turn {
            _ if state.period == self.periods => {}
            Turn::Relays => actions.extend(self.after_relays(state)),
            Turn::Members(run) => actions.extend(self.after_members(state, run)),
        }
    }

    fn next_state(&self, _: &State, next: State) -> Option<State> {
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let mut properties = Vec::new();
        if matches!(self.scope, Scope::Relays | Scope::Both) {
            properties.extend([
                Property::<Self>::always("the history never goes back", |_, state| {
                    state.chain != Chain::Broken
                }),
                Property::<Self>::always("runs resume", |system, state| {
                    state
                        .relays
                        .resume(Stamp::at(state.period + 1), system.tolerance)
                }),
                Property::<Self>::sometimes("a run is completed", |_, state| {
                    matches!(
                        state.chain,
                        Chain::Ends(
                            Ballot {
                                history: History::Completed(_),
                                ..
                            },
                            _
                        )
                    )
                }),
            ]);
        }
        if self.scope != Scope::Relays {
            properties.extend([
                Property::<Self>::always("the two worlds agree", |_, state| {
                    ![state.members.last, state.board.last].contains(&Sight::Fault)
                }),
                Property::<Self>::sometimes("pieces arrive", |_, state| {
                    [state.members.last, state.board.last].contains(&Sight::SamePieces)
                }),
            ]);
        }
        properties
    }
}

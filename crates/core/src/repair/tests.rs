//! Repair between two nodes, one of which may be of a release that knows no groups of parts.

use super::Reason;
use crate::records::places::Places;
use crate::wire::{Message, Packet, encode};
use crate::{Config, Contact, Identity, Name, Node, Replica, Write};

fn node(secret: u8, zones: impl Iterator<Item = u32>) -> (Node, Contact) {
    let name = |n| Name::from_dotted(&format!("z{n}.all")).unwrap();
    let writes = zones.map(|n| {
        let author = Identity::new(&[9; 32], 0);
        crate::records::reserved::fact(&author, &name(n), 16, b"\x01x")
    });
    let mut replica = Replica::new();
    replica.merge(writes.collect::<Vec<Write>>());
    let identity = Identity::new(&[secret; 32], 1);
    let (id, addr) = (identity.id(), ([192, 0, 2, secret], 7653).into());
    let node = Node::new(0, Config::default(), &identity, [secret; 32], replica, &[]);
    (node, Contact { id, addr })
}

/// Lets a node that holds the kept ones of 1,500 writes pull the rest. Returns its requests.
fn pull(is_kept: fn(&u32) -> bool, knows_groups: bool) -> usize {
    let (mut asker, asker_at) = node(1, (0..1500).filter(is_kept));
    let (mut holder, holder_at) = node(2, 0..1500);
    asker.start_repair(holder_at, Places::all(), Reason::Nudged);
    let mut requests = 0;
    while let Some(request) = asker.poll_transmit() {
        let Packet { message, .. } = minicbor::decode(&request.payload).unwrap();
        let Message::Compare(compare) = message else {
            continue;
        };
        assert!(knows_groups || compare.only_parts.is_none());
        requests += 1;
        holder.handle_datagram(0, asker_at.addr, &request.payload);
        let reply = holder.poll_transmit().unwrap();
        let mut packet: Packet = minicbor::decode(&reply.payload).unwrap();
        if let Message::Compared(compared) = &mut packet.message {
            compared.takes_groups.take_if(|_| !knows_groups);
        }
        asker.handle_datagram(0, holder_at.addr, &encode(&packet));
    }
    assert_eq!(asker.replica().digest(), holder.replica().digest());
    requests
}

#[test]
fn groups_halve_the_requests_for_a_scattered_difference_and_go_only_to_nodes_that_know_them() {
    let [grouped, single] = [true, false].map(|knows| pull(|n| n % 12 != 0, knows));
    assert!(2 * grouped < single, "{grouped} against {single}");
}

#[test]
fn a_group_in_which_the_peer_holds_much_more_is_split_again() {
    let [grouped, single] = [true, false].map(|knows| pull(|n| n % 100 == 0, knows));
    assert!(grouped <= single + 16, "{grouped} against {single}");
}

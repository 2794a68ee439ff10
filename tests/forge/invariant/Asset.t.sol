// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IDataNft} from "../../../contracts/interfaces/IDataNft.sol";
import {IDatatoken} from "../../../contracts/interfaces/IDatatoken.sol";
import {MarketFee, MetadataProof, ProviderFeeQuote} from "../../../contracts/interfaces/Types.sol";
import {AssetTest} from "../AssetTest.sol";
import {Handler} from "./Handler.sol";

contract AssetHandler is Handler {
    struct Roles {
        bool manager;
        bool deployer;
        bool updater;
        bool minter;
    }

    IDataNft private immutable NFT;
    IDatatoken private immutable TOKEN;

    mapping(address => Roles) public roles;
    address public owner;
    uint8 public state;
    uint256 public versions = 1;
    uint256 public metadataBlock = block.number;
    uint256 public minted;

    constructor(IDataNft nft, IDatatoken token) {
        (NFT, TOKEN, owner) = (nft, token, nft.ownerOf(1));
        roles[owner] = Roles({manager: true, deployer: true, updater: true, minter: true});
    }

    function setManager(uint8 by, uint8 who, bool on) external {
        address a = actors[who % 4];
        bytes memory data = on ? abi.encodeCall(NFT.addManager, a) : abi.encodeCall(NFT.removeManager, a);
        if (attempt(by, address(NFT), data, actors[by % 4] == owner && (on || a != owner))) roles[a].manager = on;
    }

    function setUpdater(uint8 by, uint8 who, bool on) external {
        address a = actors[who % 4];
        bytes memory data =
            on ? abi.encodeCall(NFT.addToMetadataList, a) : abi.encodeCall(NFT.removeFromMetadataList, a);
        if (attempt(by, address(NFT), data, mayDelegate(actors[by % 4], a, on))) roles[a].updater = on;
    }

    function setDeployer(uint8 by, uint8 who, bool on) external {
        address a = actors[who % 4];
        bytes memory data =
            on ? abi.encodeCall(NFT.addToCreateERC20List, a) : abi.encodeCall(NFT.removeFromCreateERC20List, a);
        if (attempt(by, address(NFT), data, mayDelegate(actors[by % 4], a, on))) roles[a].deployer = on;
    }

    function setMinter(uint8 by, uint8 who, bool on) external {
        address a = actors[who % 4];
        bytes memory data = on ? abi.encodeCall(TOKEN.addMinter, a) : abi.encodeCall(TOKEN.removeMinter, a);
        if (attempt(by, address(TOKEN), data, roles[actors[by % 4]].deployer)) roles[a].minter = on;
    }

    function transfer(uint8 by, uint8 who) external {
        address to = actors[who % 4];
        if (!attempt(by, address(NFT), abi.encodeCall(NFT.transferFrom, (owner, to, 1)), actors[by % 4] == owner)) {
            return;
        }
        for (uint256 i; i < 4; ++i) {
            delete roles[actors[i]];
        }
        owner = to;
        roles[to] = Roles({manager: true, deployer: true, updater: true, minter: false});
    }

    function write(uint8 by, uint8 next, bool withDocument) external {
        next %= 8;
        VM.roll(block.number + by % 3);
        bytes memory data = withDocument
            ? abi.encodeCall(NFT.setMetaData, (next, "", "", "", "", 0, new MetadataProof[](0)))
            : abi.encodeCall(NFT.setMetaDataState, next);
        if (!attempt(by, address(NFT), data, roles[actors[by % 4]].updater && next < 6)) return;
        state = next;
        if (withDocument) (versions, metadataBlock) = (versions + 1, block.number);
    }

    function mint(uint8 by, uint8 who, uint8 tokens) external {
        uint256 value = uint256(tokens % 64) * 1e18;
        bool allowed = roles[actors[by % 4]].minter && minted + value <= 100e18;
        if (attempt(by, address(TOKEN), abi.encodeCall(TOKEN.mint, (actors[who % 4], value)), allowed)) {
            minted += value;
        }
    }

    function order(uint8 by) external {
        ProviderFeeQuote memory noQuote;
        MarketFee memory noFee;
        bool allowed = (state == 0 || state == 5) && TOKEN.balanceOf(actors[by % 4]) >= 1e18;
        attempt(by, address(TOKEN), abi.encodeCall(TOKEN.startOrder, (owner, 0, noQuote, noFee)), allowed);
    }

    function mayDelegate(address by, address who, bool on) private view returns (bool) {
        return on ? roles[by].manager : who != owner && (roles[by].manager || by == who);
    }
}

contract AssetInvariants is AssetTest {
    AssetHandler private handler;

    function setUp() public override {
        super.setUp();
        handler = new AssetHandler(nft, token);
    }

    function targetContracts() public view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(handler);
    }

    function invariant_RolesAreTheModels() public {
        assertEq(nft.ownerOf(1), handler.owner());
        for (uint256 i; i < 4; ++i) {
            address actor = handler.actors(i);
            (bool manager, bool deployer, bool updater, bool minter) = handler.roles(actor);
            assertEq(abi.encode(nft.getPermissions(actor)), abi.encode(manager, deployer, updater, false));
            assertEq(token.isMinter(actor), minter);
        }
    }

    function invariant_TheIndexPointsAtTheNewestDocument() public {
        assertEq(uint256(nft.metaDataState()), handler.state());
        assertEq(uint256(nft.logIndex().versions), handler.versions());
        assertEq(uint256(nft.logIndex().metadataBlock), handler.metadataBlock());
    }

    function invariant_TokensAreConservedAndCapped() public {
        uint256 held;
        for (uint256 i; i < 4; ++i) {
            held += token.balanceOf(handler.actors(i));
        }
        assertEq(held, handler.minted());
        assertEq(token.totalSupply(), held);
        assertLte(held, CAP);
    }
}

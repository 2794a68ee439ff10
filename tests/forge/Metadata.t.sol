// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IERC721Errors} from "@openzeppelin/contracts/interfaces/draft-IERC6093.sol";
import {Vm} from "@prb/test/Vm.sol";
import {IDataNft} from "../../contracts/interfaces/IDataNft.sol";
import {INftRoles} from "../../contracts/interfaces/INftRoles.sol";
import {LogIndex, MetadataProof, MetadataWrite} from "../../contracts/interfaces/Types.sol";
import {AssetTest} from "./AssetTest.sol";

contract MetadataTest is AssetTest {
    function setUp() public override {
        super.setUp();
        vm.roll(200);
        vm.startPrank(ALICE);
    }

    function test_ALaterWriteIsAnUpdateAndSetsTheState() public {
        MetadataWrite memory w = document("v2");
        (w.state, w.decryptorUrl, w.decryptorAddress) = (4, "https://other.example.com", "0x1234");

        vm.expectEmit(address(nft));
        emit IDataNft.MetadataUpdated(ALICE, 4, w.decryptorUrl, hex"02", "v2", w.hash, 1_700_000_000, 200);
        write(nft, w);

        (string memory url, string memory decryptor, uint8 state, bool hasMetadata) = nft.getMetaData();
        assertEq(url, "https://other.example.com");
        assertEq(decryptor, "0x1234");
        assertEq(uint256(state), 4);
        assertTrue(hasMetadata);
    }

    function test_EachChangeLinksToTheOneBefore() public {
        vm.recordLogs();
        write(nft, document("v2"));
        write(nft, document("v3"));
        vm.roll(300);
        nft.setMetaDataState(1);

        Vm.Log[] memory logs = vm.getRecordedLogs();
        assertEq(logs.length, 6);
        assertEq(logs[1].topics[0], keccak256("PreviousChange(uint256)"));
        assertEq(abi.decode(logs[1].data, (uint256)), 100);
        assertEq(abi.decode(logs[3].data, (uint256)), 200);
        assertEq(abi.decode(logs[5].data, (uint256)), 200);

        LogIndex memory index = nft.logIndex();
        assertEq(uint256(index.versions), 3);
        assertEq(uint256(index.changes), 4);
        assertEq(uint256(index.metadataBlock), 200);
        assertEq(uint256(index.changeBlock), 300);
    }

    function test_AGasEstimateFromTheLastChangesBlockHoldsInTheNext() public {
        nft.setMetaDataState(1);
        uint256[2] memory used;
        for (uint256 i; i < 2; ++i) {
            vm.roll(200 + i);
            uint256 before = gasleft();
            nft.setMetaDataState(1);
            used[i] = before - gasleft();
        }
        assertAlmostEq(used[0], used[1], 50);
    }

    function test_EveryStateFollowsEveryOther() public {
        for (uint8 from; from < 6; ++from) {
            for (uint8 to; to < 6; ++to) {
                nft.setMetaDataState(from);
                vm.expectEmit(address(nft));
                emit IDataNft.MetadataState(ALICE, to, 1_700_000_000, 200);
                nft.setMetaDataState(to);
                assertEq(uint256(nft.metaDataState()), to);
            }
        }
    }

    function testFuzz_AStateAboveFiveIsRefused(uint8 state) public {
        vm.assume(state > 5);
        MetadataWrite memory w = document("v2");
        w.state = state;

        vm.expectRevert(abi.encodeWithSelector(IDataNft.UnknownState.selector, state));
        nft.setMetaDataState(state);
        vm.expectRevert(abi.encodeWithSelector(IDataNft.UnknownState.selector, state));
        write(nft, w);
    }

    function testFuzz_AStrangerWritesNothing(address stranger) public {
        vm.assume(stranger != ALICE);
        vm.stopPrank();
        vm.startPrank(stranger);
        expectRefusal(INftRoles.NotMetadataUpdater.selector, stranger);
        write(nft, document("forged"));
        expectRefusal(INftRoles.NotMetadataUpdater.selector, stranger);
        nft.setMetaDataState(3);
        expectRefusal(INftRoles.NotOwner.selector, stranger);
        nft.setTokenURI(1, "forged");
    }

    function testFuzz_AValidatorsProofIsLogged(uint128 key, bool pythonV) public {
        MetadataWrite memory w = proven(uint256(key) + 1, 1);
        MetadataProof memory proof = w.proofs[0];
        if (pythonV) proof.v -= 27;

        vm.expectEmit(address(nft));
        emit IDataNft.MetadataValidated(proof.validatorAddress, w.hash, proof.v, proof.r, proof.s);
        write(nft, w);
    }

    function test_AProofOfAnotherHashOrSignerIsRefused() public {
        MetadataWrite memory w = proven(1, 2);
        w.proofs[1] = signed(2, "another hash");
        expectRefusal(IDataNft.InvalidProof.selector, vm.addr(2));
        write(nft, w);

        w.proofs[0].validatorAddress = BOB;
        expectRefusal(IDataNft.InvalidProof.selector, BOB);
        write(nft, w);
    }

    function test_AZeroValidatorIsLoggedUnchecked() public {
        MetadataWrite memory w = document("v2");
        w.proofs = new MetadataProof[](1);
        vm.expectEmit(address(nft));
        emit IDataNft.MetadataValidated(address(0), w.hash, 0, 0, 0);
        write(nft, w);
    }

    function test_FiftyProofsAreTheLimit() public {
        write(nft, proven(1, 50));
        MetadataWrite memory w = proven(1, 51);
        vm.expectRevert(abi.encodeWithSelector(IDataNft.TooManyProofs.selector, 50));
        write(nft, w);
    }

    function test_TheOwnerSetsTheUriOfTokenOneOnly() public {
        vm.expectEmit(address(nft));
        emit IDataNft.TokenURIUpdate(ALICE, "ipfs://new", 1, 1_700_000_000, 200);
        nft.setTokenURI(1, "ipfs://new");
        assertEq(nft.tokenURI(1), "ipfs://new");

        vm.expectRevert(abi.encodeWithSelector(IERC721Errors.ERC721NonexistentToken.selector, 2));
        nft.setTokenURI(2, "x");
        vm.expectRevert(abi.encodeWithSelector(IERC721Errors.ERC721NonexistentToken.selector, 2));
        nft.tokenURI(2);
    }

    function proven(uint256 key, uint256 count) private pure returns (MetadataWrite memory w) {
        w = document("v2");
        w.proofs = new MetadataProof[](count);
        for (uint256 i; i < count; ++i) {
            w.proofs[i] = signed(key, w.hash);
        }
    }
}
